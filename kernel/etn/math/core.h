// Core repulsion for one atom, in double precision (docs/model-file.md).
#pragma once

#include <cmath>

#include "etn/math/common.h"
#include "etn/math/radial.h"
#include "etn/potential.h"

namespace etn::ETN_TARGET {

struct Sloped {
  double value;
  double slope;
};

// Rises smoothly from 0 at `low` to 1 at `high`.
ETN_INLINE Sloped smooth_step(double x, double low, double high) {
  if (x <= low) return {0.0, 0.0};
  if (x >= high) return {1.0, 0.0};
  const double w = (x - low) / (high - low);
  return {w * w * w * (10.0 + w * (6.0 * w - 15.0)),
          30.0 * w * w * (1.0 - w) * (1.0 - w) / (high - low)};
}

// Half of the ZBL energy of a pair, tapered to zero at the cutoff.
ETN_INLINE Sloped half_repulsion(const CorePair& pair, double r, double cutoff) {
  constexpr double kWeights[] = {0.18175, 0.50986, 0.28022, 0.02817};
  constexpr double kRates[] = {3.19980, 0.94229, 0.40290, 0.20162};
  constexpr double kTaperStart = 0.7;  // in cutoffs
  double value = 0.0;
  double slope = 0.0;
  for (int k = 0; k < 4; ++k) {
    const double rate = kRates[k] * pair.screening;
    const double term = 0.5 * pair.charge * kWeights[k] * std::exp(-rate * r) / r;
    value += term;
    slope -= term * (rate + 1.0 / r);
  }
  const Sloped taper = smooth_step(r, kTaperStart * cutoff, cutoff);
  return {value * (1.0 - taper.value), slope * (1.0 - taper.value) - value * taper.slope};
}

// Use: add() every neighbour; close(); repel() every neighbour; then energy() and, for every
// neighbour, slope(). The derivatives of the learned energy are to be multiplied by gate().
class CoreSite {
 public:
  ETN_INLINE CoreSite(const RadialBasis<double>& basis, double cutoff)
      : basis_(basis), cutoff_(cutoff) {}

  ETN_INLINE void add(const CorePair& pair, double r) {
    density_ += envelope(r).value;
    near_gate_ *= smooth_step(r, pair.inner, pair.outer).value;
  }

  // With the centre's row of core.density.
  ETN_INLINE void close(double low, double high) {
    const Sloped step = smooth_step(density_, low, high);
    dense_gate_ = {1.0 - step.value, -step.slope};
  }

  ETN_INLINE double gate() const { return near_gate_ * dense_gate_.value; }

  ETN_INLINE void repel(const CorePair& pair, double r) {
    if (dense_gate_.value == 1.0 && dense_gate_.slope == 0.0 && r >= pair.outer) return;
    const double fade = smooth_step(r, pair.inner, pair.outer).value;
    const double repulsion = half_repulsion(pair, r, cutoff_).value;
    repulsion_ += (1.0 - dense_gate_.value * fade) * repulsion;
    faded_repulsion_ += fade * repulsion;
  }

  // `excess` is the learned site energy less core.energy; so is the result.
  ETN_INLINE double energy(double excess) const { return gate() * excess + repulsion_; }

  // The derivative of energy() by the distance r, at a fixed excess.
  ETN_INLINE double slope(const CorePair& pair, double r, double excess) const {
    if (dense_gate_.value == 1.0 && dense_gate_.slope == 0.0 && r >= pair.outer) return 0.0;
    const Sloped fade = smooth_step(r, pair.inner, pair.outer);
    const Sloped repulsion = half_repulsion(pair, r, cutoff_);
    const double by_density = dense_gate_.slope * (near_gate_ * excess - faded_repulsion_);
    const double by_fade = (fade.value > 0.0 ? gate() / fade.value * excess : 0.0) -
                           dense_gate_.value * repulsion.value;
    return by_density * envelope(r).slope + by_fade * fade.slope +
           (1.0 - dense_gate_.value * fade.value) * repulsion.slope;
  }

 private:
  ETN_INLINE Sloped envelope(double r) const {
    Sloped result{};
    basis_.envelope(r * r, r, result.value, result.slope);
    return result;
  }

  RadialBasis<double> basis_;
  double cutoff_;
  double density_ = 0.0;
  double near_gate_ = 1.0;
  Sloped dense_gate_{1.0, 0.0};
  double repulsion_ = 0.0;
  double faded_repulsion_ = 0.0;
};

}  // namespace etn::ETN_TARGET
