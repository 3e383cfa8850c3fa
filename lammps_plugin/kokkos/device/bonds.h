// First stage, one thread per atom: cuts its list down to the cutoff and measures the bonds.
#pragma once

#include <cmath>

#include "../lists.h"
#include "chunk.h"
#include "etn/math/core.h"
#include "program.h"

namespace etn::kokkos {

// The state of an atom's core repulsion once all its bonds are added.
template <class T>
ETN_INLINE scalar::CoreSite closed_core(const Program<T>& program, const Scratch<T>& atom) {
  scalar::CoreSite core(program.core_basis, program.cutoff);
  const int species = atom.species();
  for (int k = 0, n = atom.count(); k < n; ++k) {
    core.add(program.core_pair(species, atom.neighbour_species(k)), atom.bond(k)[kLength]);
  }
  const double* density = program.elements[species].core_density;
  core.close(density[0], density[1]);
  return core;
}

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
    int count = 0;
    const int n_entries = centre.x == kAbsent ? 0 : lists.counts[i];
    for (int k = 0; k < n_entries; ++k, entry += lists.entry_stride) {
      const int j = *entry & lists.mask;
      const Site other = lists.sites[j];
      if (other.x == kAbsent) continue;
      // Only the differences are rounded, so the error does not grow with the box.
      const T d[] = {static_cast<T>(other.x - centre.x), static_cast<T>(other.y - centre.y),
                     static_cast<T>(other.z - centre.z)};
      const T squared = d[0] * d[0] + d[1] * d[1] + d[2] * d[2];
      if (!(squared < program.basis.cutoff_squared)) continue;
      if (squared < static_cast<T>(kSameSpot * kSameSpot)) {
        const long long code = kOverlap | static_cast<long long>(j) << kSiteBits | i;
        if (code > most) most = code;
        return;
      }
      if (count < chunk.capacity) {
        atom.neighbour(count) = j;
        atom.neighbour_species(count) = static_cast<int>(other.species);
        measure(d, squared, atom.bond(count));
      }
      ++count;
    }
    if (count > most) most = count;
    if (count > chunk.capacity) return;
    atom.count() = count;
    atom.species() = static_cast<int>(centre.species);
    const bool has_gate = gated && program.core_pairs.size > 0;
    atom.gate() = has_gate ? static_cast<T>(closed_core(program, atom).gate()) : 1;
  }

  ETN_INLINE void measure(const T* d, T squared, Column<T> bond) const {
    const T r = std::sqrt(squared);
    const T inverse_r = 1 / r;
    T x, envelope, unused;
    program.basis.variable(inverse_r, 1 / (inverse_r + program.basis.warp), x, unused);
    program.basis.envelope(squared, r, envelope, unused);
    ETN_UNROLL
    for (int c = 0; c < 3; ++c) bond[kDirection + c] = d[c] * inverse_r;
    bond[kLength] = r;
    bond[kVariable] = x;
    bond[kEnvelope] = envelope;
  }

  Program<T> program;
  Chunk<T> chunk;
  Lists lists;
  bool gated;  // false: the network is seen without the core repulsion
};

}  // namespace etn::kokkos
