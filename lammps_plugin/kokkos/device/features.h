// Second stage, one thread per atom and channel: sums the bonds into a feature, in registers.
#pragma once

#include "chunk.h"
#include "etn/math/harmonics.h"
#include "program.h"

namespace etn::kokkos {

template <class T>
struct SumFeatures {
  template <int L>
  struct Project {
    static ETN_INLINE void run(const Program<T>& program, const Feature& feature,
                               const Scratch<T>& atom) {
      T sums[2 * L + 1] = {};
      const int species = atom.species();
      // Where the core hides the learned energy wholly, the features may be huge.
      const int n_bonds = atom.gate() > 0 ? atom.count(feature.shell) : 0;
      const int shell_rows = kShellRows * feature.shell;
      for (int k = 0; k < n_bonds; ++k) {
        const Column<T> bond = atom.bond(k);
        const T x = bond[kVariable + shell_rows];
        const T* row = program.row(species, atom.neighbour_species(k));
        const T radial = bond[kEnvelope + shell_rows] * radial_function(feature, row, x).value(x);
        T y[2 * L + 1] = {1};
        if constexpr (L > 0) {
          scalar::Harmonics<L, T>(bond[kDirection], bond[kDirection + 1], bond[kDirection + 2])
              .template get<L>(y);
        }
        ETN_UNROLL
        for (int m = 0; m <= 2 * L; ++m) sums[m] += radial * y[m];
      }
      ETN_UNROLL
      for (int m = 0; m <= 2 * L; ++m) sums[m] *= program.norms[feature.slot + m];
      (atom.value + feature.slot).set(sums);
    }
  };

  ETN_INLINE void operator()(int thread) const {
    const Task task(thread, program.features.size);
    if (task.atom >= chunk.size) return;
    const Scratch<T> atom = chunk[task.atom];
    const Feature feature = program.features[task.item];
    for_l<Project>(feature.l, program, feature, atom);
    if (feature.l > 0) return;
    atom.value[feature.slot] +=
        program.weights[program.elements[atom.species()].biases + feature.bias];
  }

  Program<T> program;
  Chunk<T> chunk;
};

}  // namespace etn::kokkos
