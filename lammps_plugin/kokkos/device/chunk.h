// The scratch memory of the device kernel, for one chunk of atoms.
#pragma once

#include <cstddef>

#include "etn/math/common.h"

namespace etn::kokkos {

// Atoms lie in tiles of this many, as [tile][row][atom]. A warp works on one row of one tile, so
// its loads are coalesced, and the warps of a block share a tile, so they share the first cache.
constexpr int kTileAtoms = 32;

// The rows of one atom.
template <class T>
struct Column {
  ETN_INLINE T& operator[](std::ptrdiff_t row) const { return first[row * kTileAtoms]; }
  ETN_INLINE Column operator+(std::ptrdiff_t rows) const { return {first + rows * kTileAtoms}; }

  template <int N>
  ETN_INLINE void get(T (&values)[N]) const {
    ETN_UNROLL
    for (int m = 0; m < N; ++m) values[m] = (*this)[m];
  }

  template <int N>
  ETN_INLINE void set(const T (&values)[N]) const {
    ETN_UNROLL
    for (int m = 0; m < N; ++m) (*this)[m] = values[m];
  }

  T* first;
};

// The rows of one bond.
enum BondRow {
  kDirection = 0,  // three components
  kLength = 3,
  kSeenLength,  // as the radial functions see it: greater where the core holds it back
  kGradient,    // of the learned site energy by the bond vector, three components
  kVariable = kGradient + 3,  // of the Chebyshev polynomials; this row and the next for each shell
  kEnvelope,
  kShellRows = 2,
  kBondRows = kVariable + 2 * kShellRows,
};

// The scratch memory of one atom. Here and in the stages, T is the type that the kernel computes
// in.
template <class T>
struct Scratch {
  using Slots = Column<T>;
  static constexpr int kFixedReals = 2;
  static constexpr int kFixedIntegers = 3;
  static constexpr int kBondIntegers = 2;

  // Of the bonds inside a shell's cutoff. Those of the second shell come first.
  ETN_INLINE int& count(int shell = 0) const { return integers[shell]; }
  ETN_INLINE int& species() const { return integers[2]; }
  ETN_INLINE int& neighbour(int k) const { return integers[kFixedIntegers + kBondIntegers * k]; }
  ETN_INLINE int& neighbour_species(int k) const {
    return integers[kFixedIntegers + kBondIntegers * k + 1];
  }
  ETN_INLINE T& gate() const { return fixed[0]; }    // the weight of the learned energy
  ETN_INLINE T& result() const { return fixed[1]; }  // of the network
  ETN_INLINE Slots bond(int k) const { return bonds + kBondRows * k; }

  Column<int> integers;
  Slots fixed;
  Slots value;
  Slots adjoint;
  Slots terms;  // of one step; afterwards free for the descriptor
  Slots bonds;
};

// One thread's share of a stage that has several items of work for each atom.
struct Task {
  ETN_INLINE Task(int thread, int n_items)
      : atom(thread / kTileAtoms / n_items * kTileAtoms + thread % kTileAtoms),
        item(thread / kTileAtoms % n_items) {}
  int atom;
  int item;
};

template <class T>
struct Chunk {
  using Atom = Scratch<T>;

  ETN_INLINE std::ptrdiff_t real_rows() const {
    return Atom::kFixedReals + 2 * n_slots + n_terms + kBondRows * std::ptrdiff_t{capacity};
  }
  ETN_INLINE std::ptrdiff_t integer_rows() const {
    return Atom::kFixedIntegers + Atom::kBondIntegers * std::ptrdiff_t{capacity};
  }
  ETN_INLINE int padded_size() const { return (size + kTileAtoms - 1) / kTileAtoms * kTileAtoms; }

  ETN_INLINE Atom operator[](int atom) const {
    const int lane = atom % kTileAtoms;
    const Column<T> fixed{reals + (atom - lane) * real_rows() + lane};
    const Column<T> value = fixed + Atom::kFixedReals;
    return {{integers + (atom - lane) * integer_rows() + lane},
            fixed,
            value,
            value + n_slots,
            value + 2 * n_slots,
            value + 2 * n_slots + n_terms};
  }

  int first = 0;  // of the centres
  int size = 0;
  int n_slots = 0;
  int n_terms = 0;
  int capacity = 0;  // bonds for each atom
  T* reals = nullptr;
  int* integers = nullptr;
};

}  // namespace etn::kokkos
