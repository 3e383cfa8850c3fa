// Second stage, one or a few threads per atom and group of channels: sums the bonds, in registers.
#pragma once

#include <Kokkos_Core.hpp>

#include "chunk.h"
#include "etn/math/harmonics.h"
#include "program.h"

namespace etn::kokkos {

template <class T, int MaxL>
struct SumFeatures {
  ETN_INLINE void operator()(int thread) const {
    const Task task(thread, program.groups.size * chunk.n_parts);
    const Scratch<T> atom = chunk.atom(task.tile, task.lane);
    const Group group = program.groups[task.item / chunk.n_parts];
    const int part = task.item % chunk.n_parts;
    for_l<MaxL>(group.l, [&](auto l) ETN_INLINED {
      constexpr int kL = decltype(l)::value;
      for_group<kL>(group,
                    [&](auto n) ETN_INLINED { sum<kL, decltype(n)::value>(group, atom, part); });
    });
  }

  // What a thread reads of a bond.
  struct Bond {
    template <int L>
    ETN_INLINE void read(const Scratch<T>& atom, int k, int shell) {
      x = atom.bond(k)[kVariable + kShellRows * shell];
      envelope = atom.bond(k)[kEnvelope + kShellRows * shell];
      species = atom.neighbour_species(k);
      if constexpr (L > 0) (atom.bond(k) + kDirection).get(unit);
    }
    T x, envelope, unit[3];
    int species;
  };

  template <int L, int N>
  ETN_INLINE void sum(const Group& group, const Scratch<T>& atom, int part) const {
    constexpr int kSize = 2 * L + 1;
    T sums[N][kSize] = {};
    const int species = atom.species();
    // Where the core hides the learned energy wholly, the features may be huge.
    const int n_bonds = atom.gate() > 0 ? atom.count(group.shell) : 0;
    Bond next{};
    if (n_bonds > part) next.template read<L>(atom, part, group.shell);
    for (int k = part; k < n_bonds;) {
      const Bond bond = next;
      k += chunk.n_parts;
      if (k < n_bonds) next.template read<L>(atom, k, group.shell);
      scalar::Horner<T> functions[N];
      radial_functions(group, program.row(species, bond.species), bond.x, functions);
      T y[kSize] = {1};
      if constexpr (L > 0) {
        scalar::Harmonics<L, T>(bond.unit[0], bond.unit[1], bond.unit[2]).template get<L>(y);
      }
      ETN_UNROLL
      for (int n = 0; n < N; ++n) {
        const T radial = bond.envelope * functions[n].value(bond.x);
        ETN_UNROLL
        for (int m = 0; m < kSize; ++m) sums[n][m] += radial * y[m];
      }
    }
    ETN_UNROLL
    for (int n = 0; n < N; ++n) {
      const int slot = group.slot + n * kSize;
      ETN_UNROLL
      for (int m = 0; m < kSize; ++m) sums[n][m] *= program.norms[slot + m];
      if (L == 0 && part == 0) sums[n][0] += program.bias(species, group.bias + n);
      if (chunk.n_parts == 1) {
        (atom.rows + slot).set(sums[n]);
      } else {
        ETN_UNROLL
        for (int m = 0; m < kSize; ++m) Kokkos::atomic_add(&atom.rows[slot + m], sums[n][m]);
      }
    }
  }

  Program<T> program;
  Chunk<T> chunk;
};

}  // namespace etn::kokkos
