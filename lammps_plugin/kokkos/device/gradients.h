// Fourth stage, one thread per bond: turns the adjoints of the features into a gradient on it.
#pragma once

#include "chunk.h"
#include "etn/math/harmonics.h"
#include "program.h"

namespace etn::kokkos {

template <int MaxL>
struct DifferentiateBonds {
  using Harmonics = scalar::Harmonics<MaxL, double>;

  struct Sums {
    double value;  // of the polynomials, weighted by adjoint and harmonic
    double slope;  // of their derivatives
    scalar::HarmonicGradient<MaxL, double> angular;
  };

  ETN_INLINE void operator()(int thread) const {
    const Task task(thread, n_bonds);
    if (task.atom >= chunk.size) return;
    const Scratch atom = chunk[task.atom];
    if (task.item >= atom.count()) return;
    const Slots bond = atom.bond(task.item);
    const double* row = program.row(atom.species(), atom.neighbour_species(task.item));
    double unit[3];
    (bond + kDirection).get(unit);
    const Harmonics harmonics(unit[0], unit[1], unit[2]);
    Sums sums;
    sums.value = sums.slope = 0.0;
    add<0>(harmonics, row, bond[kVariable], atom.adjoint, sums);
    double free[3];
    sums.angular.finish(harmonics, free);

    const double r = bond[kLength];
    const double inverse_r = 1.0 / r;
    double x, x_slope, envelope, envelope_slope;
    program.basis.variable(inverse_r, 1.0 / (inverse_r + program.basis.warp), x, x_slope);
    program.basis.envelope(r * r, r, envelope, envelope_slope);
    const double across = envelope * inverse_r;
    const double along = envelope_slope * sums.value + envelope * x_slope * sums.slope -
                         across * (free[0] * unit[0] + free[1] * unit[1] + free[2] * unit[2]);
    ETN_UNROLL
    for (int c = 0; c < 3; ++c) bond[kGradient + c] = along * unit[c] + across * free[c];
  }

  template <int L>
  ETN_INLINE void add(const Harmonics& harmonics, const double* row, double x, Slots adjoint,
                      Sums& sums) const {
    double y[2 * L + 1] = {1.0};
    if constexpr (L > 0) harmonics.template get<L>(y);
    double weights[2 * L + 1] = {};
    for (int c = program.first_feature[L], end = program.first_feature[L + 1]; c < end; ++c) {
      const Feature feature = program.features[c];
      const scalar::Horner<double> horner = radial_function(feature, row, x);
      const double radial = horner.value(x);
      double projection = 0.0;
      ETN_UNROLL
      for (int m = 0; m <= 2 * L; ++m) {
        const double weight = adjoint[feature.slot + m];
        projection += weight * y[m];
        weights[m] += weight * radial;
      }
      sums.value += projection * radial;
      sums.slope += projection * horner.derivative(x, 4.0 * x);
    }
    if constexpr (L > 0) sums.angular.template add<L>(harmonics, weights);
    if constexpr (L < MaxL) add<L + 1>(harmonics, row, x, adjoint, sums);
  }

  Program program;
  Chunk chunk;
  int n_bonds;  // the most of any atom in the chunk
};

}  // namespace etn::kokkos
