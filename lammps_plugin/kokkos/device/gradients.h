// Fourth stage, one thread per bond: turns the adjoints of the features into a gradient on it.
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
    const Task task(thread, n_bonds);
    if (task.atom >= chunk.size) return;
    const Scratch<T> atom = chunk[task.atom];
    if (task.item >= atom.count(shell.index)) return;
    const Column<T> bond = atom.bond(task.item);
    const T zero[3] = {};
    if (shell.index == 0) (bond + kGradient).set(zero);
    const T r = bond[kSeenLength];
    if (!(r * r < shell.basis.cutoff_squared)) return;
    const T* row = program.row(atom.species(), atom.neighbour_species(task.item));
    T unit[3];
    (bond + kDirection).get(unit);
    const Harmonics harmonics(unit[0], unit[1], unit[2]);
    Sums sums;
    sums.value = sums.slope = 0;
    add<0>(harmonics, row, bond[kVariable + kShellRows * shell.index], atom.adjoint, sums);
    T free[3];
    sums.angular.finish(harmonics, free);

    T x, x_slope, envelope, envelope_slope;
    program.variable(shell.basis, atom.species(), atom.neighbour_species(task.item), r, x, x_slope);
    shell.basis.envelope(r * r, r, envelope, envelope_slope);
    const T across = envelope / bond[kLength];
    const T along = envelope_slope * sums.value + envelope * x_slope * sums.slope -
                    across * (free[0] * unit[0] + free[1] * unit[1] + free[2] * unit[2]);
    ETN_UNROLL
    for (int c = 0; c < 3; ++c) bond[kGradient + c] += along * unit[c] + across * free[c];
  }

  template <int L>
  ETN_INLINE void add(const Harmonics& harmonics, const T* row, T x, Column<T> adjoint,
                      Sums& sums) const {
    T y[2 * L + 1] = {1};
    if constexpr (L > 0) harmonics.template get<L>(y);
    T weights[2 * L + 1] = {};
    for (int c = shell.first_feature[L], end = shell.first_feature[L + 1]; c < end; ++c) {
      const Feature feature = program.features[c];
      const scalar::Horner<T> horner = radial_function(feature, row, x);
      const T radial = horner.value(x);
      T projection = 0;
      ETN_UNROLL
      for (int m = 0; m <= 2 * L; ++m) {
        const T weight = adjoint[feature.slot + m];
        projection += weight * y[m];
        weights[m] += weight * radial;
      }
      sums.value += projection * radial;
      sums.slope += projection * horner.derivative(x, 4 * x);
    }
    if constexpr (L > 0) sums.angular.template add<L>(harmonics, weights);
    if constexpr (L < MaxL) add<L + 1>(harmonics, row, x, adjoint, sums);
  }

  Program<T> program;
  FeatureShell<T> shell;
  Chunk<T> chunk;
  int n_bonds;  // the most of any atom in the chunk
};

}  // namespace etn::kokkos
