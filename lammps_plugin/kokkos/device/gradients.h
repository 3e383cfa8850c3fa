// Fourth stage, one thread per few bonds: turns the adjoints of the features into their gradients.
// It runs once for each shell: the first sets the gradient, and the second adds to it.
#pragma once

#include "chunk.h"
#include "etn/math/harmonics.h"
#include "program.h"

namespace etn::kokkos {

template <class T, int MaxL>
struct DifferentiateBonds {
  using Harmonics = scalar::Harmonics<MaxL, T>;

  struct Sums {
    T value;  // of the polynomials, weighted by adjoint and harmonic
    T slope;  // of their derivatives
    scalar::HarmonicGradient<MaxL, T> angular;
  };

  ETN_INLINE void operator()(int thread) const {
    const Task task(thread, kAtomThreads);
    const Scratch<T> atom = chunk.atom(task.tile, task.lane);
    const int length_row = atom.in_core() != 0 ? kSeenLength : kLength;
    ETN_NO_UNROLL
    for (int k = task.item, n = atom.count(shell.index); k < n; k += kAtomThreads) {
      differentiate(atom, k, length_row);
    }
  }

  ETN_INLINE void differentiate(const Scratch<T>& atom, int k, int length_row) const {
    const Column<T> bond = atom.bond(k);
    const int species = atom.species(), other_species = atom.neighbour_species(k);
    const T r = bond[length_row];
    T unit[3];
    (bond + kDirection).get(unit);
    const Harmonics harmonics(unit[0], unit[1], unit[2]);
    Sums sums;
    sums.value = sums.slope = 0;
    add<0>(harmonics, program.row(species, other_species),
           bond[kVariable + kShellRows * shell.index], atom.rows + program.n_slots, sums);
    T free[3];
    sums.angular.finish(harmonics, free);

    T x, x_slope, envelope, envelope_slope;
    program.variable(shell.basis, species, other_species, r, x, x_slope);
    shell.basis.envelope(r * r, r, envelope, envelope_slope);
    // The core may hold a length back to beyond the cutoff, where the bond has no weight.
    if (!(r * r < shell.basis.cutoff_squared)) envelope = envelope_slope = 0;
    const T across = envelope / bond[kLength];
    const T along = envelope_slope * sums.value + envelope * x_slope * sums.slope -
                    across * (free[0] * unit[0] + free[1] * unit[1] + free[2] * unit[2]);
    ETN_UNROLL
    for (int c = 0; c < 3; ++c) {
      const T gradient = atom.gate() * (along * unit[c] + across * free[c]);
      bond[kGradient + c] = shell.index == 0 ? gradient : bond[kGradient + c] + gradient;
    }
  }

  template <int L>
  ETN_INLINE void add(const Harmonics& harmonics, const Pack<T, 2>* row, T x, Column<T> adjoint,
                      Sums& sums) const {
    T y[2 * L + 1] = {1};
    if constexpr (L > 0) harmonics.template get<L>(y);
    T weights[2 * L + 1] = {};
    for (int g = shell.first_group[L]; g < shell.first_group[L + 1]; ++g) {
      const Group group = program.groups[g];
      for_group<L>(group, [&](auto n) ETN_INLINED {
        add_group<decltype(n)::value>(group, row, x, adjoint, y, weights, sums);
      });
    }
    if constexpr (L > 0) sums.angular.template add<L>(harmonics, weights);
    if constexpr (L < MaxL) add<L + 1>(harmonics, row, x, adjoint, sums);
  }

  template <int N, int Size>
  static ETN_INLINE void add_group(const Group& group, const Pack<T, 2>* row, T x,
                                   Column<T> adjoint, const T (&y)[Size], T (&weights)[Size],
                                   Sums& sums) {
    scalar::Horner<T> functions[N];
    radial_functions(group, row, x, functions);
    ETN_UNROLL
    for (int n = 0; n < N; ++n) {
      const T radial = functions[n].value(x);
      T projection = 0;
      ETN_UNROLL
      for (int m = 0; m < Size; ++m) {
        const T weight = adjoint[group.slot + n * Size + m];
        projection += weight * y[m];
        weights[m] += weight * radial;
      }
      sums.value += projection * radial;
      sums.slope += projection * functions[n].slope(4 * x, 4 * x * x);
    }
  }

  Program<T> program;
  FeatureShell<T> shell;
  Chunk<T> chunk;
};

}  // namespace etn::kokkos
