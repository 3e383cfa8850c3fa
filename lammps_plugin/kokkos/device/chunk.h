// The scratch memory of the device kernel, for one chunk of atoms.
#pragma once

#include <Kokkos_Macros.hpp>
#include <cstddef>
#include <cstdint>

#include "etn/math/common.h"

// For a lambda. One that stayed a call would put its whole stage into local memory.
#define ETN_INLINED __attribute__((always_inline))

namespace etn::kokkos {

// Atoms lie in tiles as wide as a warp, as [tile][row][atom]. A warp works on one row of one tile,
// so its loads are coalesced, and the warps of a block share a tile, so they share the first cache.
#ifdef KOKKOS_ENABLE_HIP
constexpr int kTileAtoms = 64;
#else
constexpr int kTileAtoms = 32;
#endif

// The stages with much arithmetic give each atom at least this many, so a few thousand fill a GPU.
constexpr int kAtomThreads = 16;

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
  kSeenLength,  // as the radial functions see it; set only if the core acts on the atom
  kGradient,    // of the site energy by the bond vector, three components
  kVariable = kGradient + 3,  // of the Chebyshev polynomials; this row and the next for each shell
  kEnvelope,
  kShellRows = 2,
  kBondRows = kVariable + 2 * kShellRows,
};

// The scratch memory of one atom. Here and in the stages, T is the type that the kernel computes
// in.
template <class T>
struct Scratch {
  static constexpr int kFixedReals = 1;
  static constexpr int kFixedIntegers = 5;
  static constexpr int kBondIntegers = 2;
  static constexpr int kNobody = -1;

  // Of the bonds inside a shell's cutoff. Those of the second shell come first.
  ETN_INLINE int& count(int shell = 0) const { return integers[shell]; }
  ETN_INLINE int& species() const { return integers[2]; }
  // A place that is absent, or only fills its tile, has the site kNobody and no bonds.
  ETN_INLINE int& site() const { return integers[3]; }
  ETN_INLINE int& in_core() const { return integers[4]; }  // a core of core.h acts on it
  ETN_INLINE int& neighbour(int k) const { return integers[kFixedIntegers + kBondIntegers * k]; }
  ETN_INLINE int& neighbour_species(int k) const {
    return integers[kFixedIntegers + kBondIntegers * k + 1];
  }
  ETN_INLINE T& gate() const { return fixed[0]; }  // the weight of the learned energy
  ETN_INLINE Column<T> bond(int k) const { return bonds + kBondRows * k; }

  Column<int> integers;
  Column<int> marks;  // of its list; see bonds.h
  Column<T> fixed;
  Column<T> rows;  // of the network; see jobs.h
  Column<T> bonds;
};

// Loads several bonds before it adds the first.
template <class Sum, class T, class Term>
ETN_INLINE Sum sum_over_bonds(const Scratch<T>& atom, const Term& term) {
  constexpr int kAtOnce = 8;
  Sum sum = 0;
  for (int first = 0, n = atom.count(); first < n; first += kAtOnce) {
    ETN_UNROLL
    for (int k = 0; k < kAtOnce; ++k) {
      const T value = term(atom.bond(first + k < n ? first + k : first));
      sum += first + k < n ? value : 0;
    }
  }
  return sum;
}

// One thread's share of a stage that has several items of work for each atom.
struct Task {
  ETN_INLINE Task(unsigned thread, unsigned n_items)
      : tile(static_cast<int>(thread / kTileAtoms / n_items)),
        lane(static_cast<int>(thread % kTileAtoms)),
        item(static_cast<int>(thread / kTileAtoms % n_items)) {}
  int tile;
  int lane;
  int item;
};

constexpr int kTotals = 10;  // the energy, then the virial row by row

// All that the host reads of an evaluation. It starts as zeros.
struct Outcome {
  double totals[kTotals];
  std::uint64_t overlap;  // two sites on one spot, one in each half
  int bonds_needed;       // these two are set where a chunk has too little room
  int marks_needed;
  int n_done;  // centres; from such a chunk on, nothing is handed out

  ETN_INLINE bool lacks_room() const { return bonds_needed > 0 || marks_needed > 0; }
};

template <class T>
struct Chunk {
  using Atom = Scratch<T>;

  ETN_INLINE std::ptrdiff_t real_rows() const {
    return Atom::kFixedReals + n_rows + kBondRows * std::ptrdiff_t{capacity};
  }
  ETN_INLINE std::ptrdiff_t integer_rows() const {
    return Atom::kFixedIntegers + Atom::kBondIntegers * std::ptrdiff_t{capacity} + n_marks;
  }
  ETN_INLINE int n_tiles() const { return (size + kTileAtoms - 1) / kTileAtoms; }

  ETN_INLINE Atom atom(int tile, int lane) const {
    const Column<int> whole{integers + tile * integer_rows() * kTileAtoms + lane};
    const Column<T> fixed{reals + tile * real_rows() * kTileAtoms + lane};
    const Column<T> rows = fixed + Atom::kFixedReals;
    return {whole, whole + (integer_rows() - n_marks), fixed, rows, rows + n_rows};
  }

  int first = 0;  // of the centres
  int size = 0;
  int n_rows = 0;
  int capacity = 0;  // bonds for each atom
  int n_marks = 0;
  int n_parts = 1;  // threads that share the bonds of one group of channels
  T* reals = nullptr;
  int* integers = nullptr;
  double* energies = nullptr;  // by place
  Outcome* outcome = nullptr;
};

}  // namespace etn::kokkos
