// First stage, one thread per atom: cuts its list down to the cutoff and measures the bonds.
#pragma once

#include <cmath>

#include "../lists.h"
#include "chunk.h"
#include "core.h"
#include "program.h"

namespace etn::kokkos {

// Reduces to a maximum: the number of bonds of an atom, or a code for two sites on one spot, which
// is greater than any such number. The chunk is complete only if that is within its capacity.
template <class T>
struct MeasureBonds {
  static constexpr long long kOverlap = 1LL << 62;
  static constexpr int kSiteBits = 31;

  ETN_INLINE void operator()(int index, long long& most) const {
    const Scratch<T> atom = chunk[index];
    const int i = lists.centres[chunk.first + index];
    const Site centre = lists.sites[i];
    const int* entry = lists.entries + i * lists.site_stride;
    const T outer_squared = program.shells[0].basis.cutoff_squared;
    const T inner_squared = program.shells.size > 1 ? program.shells[1].basis.cutoff_squared : 0;
    int count = 0;
    int n_inner = 0;
    const int n_entries = centre.x == kAbsent ? 0 : lists.counts[i];
    for (int k = 0; k < n_entries; ++k, entry += lists.entry_stride) {
      const int j = *entry & lists.mask;
      const Site other = lists.sites[j];
      if (other.x == kAbsent) continue;
      // Only the differences are rounded, so the error does not grow with the box.
      const T d[] = {static_cast<T>(other.x - centre.x), static_cast<T>(other.y - centre.y),
                     static_cast<T>(other.z - centre.z)};
      const T squared = d[0] * d[0] + d[1] * d[1] + d[2] * d[2];
      if (!(squared < outer_squared)) continue;
      if (squared < static_cast<T>(kSameSpot * kSameSpot)) {
        const long long code = kOverlap | static_cast<long long>(j) << kSiteBits | i;
        if (code > most) most = code;
        return;
      }
      if (count < chunk.capacity) {
        const int place = squared < inner_squared ? n_inner++ : count;
        if (place < count) move_bond(atom, place, count);
        atom.neighbour(place) = j;
        atom.neighbour_species(place) = static_cast<int>(other.species);
        measure(d, squared, atom.bond(place));
      }
      ++count;
    }
    if (count > most) most = count;
    if (count > chunk.capacity) return;
    atom.count() = count;
    atom.count(1) = n_inner;
    atom.species() = static_cast<int>(centre.species);
    apply_core(atom);
    for (int shell = 0; shell < program.shells.size; ++shell) set_basis(atom, shell);
  }

  static ETN_INLINE void move_bond(const Scratch<T>& atom, int from, int to) {
    atom.neighbour(to) = atom.neighbour(from);
    atom.neighbour_species(to) = atom.neighbour_species(from);
    ETN_UNROLL
    for (int row = 0; row <= kSeenLength; ++row) atom.bond(to)[row] = atom.bond(from)[row];
  }

  static ETN_INLINE void measure(const T* d, T squared, Column<T> bond) {
    const T r = std::sqrt(squared);
    const T inverse_r = 1 / r;
    ETN_UNROLL
    for (int c = 0; c < 3; ++c) bond[kDirection + c] = d[c] * inverse_r;
    bond[kLength] = bond[kSeenLength] = r;
  }

  ETN_INLINE void apply_core(const Scratch<T>& atom) const {
    atom.gate() = 1;
    if (with_core && program.core == Core::kFading) {
      atom.gate() = static_cast<T>(FadingAtom<T>(program, atom).gate());
    } else if (with_core && program.core == Core::kHolding) {
      const HoldingAtom<T> core(program, atom);
      for (int k = 0, n = atom.count(); k < n; ++k) {
        atom.bond(k)[kSeenLength] = static_cast<T>(core.seen(k));
      }
    }
  }

  // The core may hold a length back to beyond the cutoff, where the bond has no weight.
  ETN_INLINE void set_basis(const Scratch<T>& atom, int shell) const {
    const scalar::RadialBasis<T> basis = program.shells[shell].basis;
    for (int k = 0, n = atom.count(shell); k < n; ++k) {
      const T r = atom.bond(k)[kSeenLength];
      T x = 1, envelope = 0, unused;
      if (r * r < basis.cutoff_squared) {
        program.variable(basis, atom.species(), atom.neighbour_species(k), r, x, unused);
        basis.envelope(r * r, r, envelope, unused);
      }
      atom.bond(k)[kVariable + kShellRows * shell] = x;
      atom.bond(k)[kEnvelope + kShellRows * shell] = envelope;
    }
  }

  Program<T> program;
  Chunk<T> chunk;
  Lists lists;
  bool with_core;  // false: the network is seen without the core repulsion
};

}  // namespace etn::kokkos
