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

ETN_INLINE Sloped envelope_at(const RadialBasis<double>& basis, double r) {
  Sloped result{};
  basis.envelope(r * r, r, result.value, result.slope);
  return result;
}

// Rises smoothly from 0 at `low` to 1 at `high`.
ETN_INLINE Sloped smooth_step(double x, double low, double high) {
  if (x <= low) return {0.0, 0.0};
  if (x >= high) return {1.0, 0.0};
  const double w = (x - low) / (high - low);
  return {w * w * w * (10.0 + w * (6.0 * w - 15.0)),
          30.0 * w * w * (1.0 - w) * (1.0 - w) / (high - low)};
}

// Is x from `high` on, and levels off below, at the middle between `low` and `high`.
ETN_INLINE Sloped hold(double x, double low, double high) {
  if (x >= high) return {x, 1.0};
  const double w = x > low ? (x - low) / (high - low) : 0.0;
  return {low + (high - low) * (0.5 + w * w * w * w * (2.5 + w * (w - 3.0))),
          smooth_step(x, low, high).value};
}

// ZBL's screening function is the sum of weight e^(-rate y) over four terms.
struct ZblTerm {
  double weight;
  double rate;
};

ETN_INLINE constexpr ZblTerm zbl_term(int k) {
  constexpr ZblTerm kTerms[] = {
      {0.18175, 3.19980}, {0.50986, 0.94229}, {0.28022, 0.40290}, {0.02817, 0.20162}};
  return kTerms[k];
}

// Half of the ZBL energy of a pair, which fades to zero from `start` to `end`. `factor` multiplies
// the screening.
ETN_INLINE Sloped half_tapered_zbl(const CorePair& pair, double r, double start, double end,
                                   double factor) {
  double value = 0.0;
  double slope = 0.0;
  for (int k = 0; k < 4; ++k) {
    const double rate = zbl_term(k).rate * pair.screening * factor;
    const double term = 0.5 * pair.charge * zbl_term(k).weight * std::exp(-rate * r) / r;
    value += term;
    slope -= term * (rate + 1.0 / r);
  }
  const Sloped taper = smooth_step(r, start, end);
  return {value * (1.0 - taper.value), slope * (1.0 - taper.value) - value * taper.slope};
}

constexpr double kTaperStart = 0.7;  // in cutoffs

// The same, tapered to zero at the cutoff.
ETN_INLINE Sloped half_repulsion(const CorePair& pair, double r, double cutoff,
                                 double factor = 1.0) {
  return half_tapered_zbl(pair, r, kTaperStart * cutoff, cutoff, factor);
}

// What one bond adds to the energy of its centre in a model with core.distance alone.
ETN_INLINE Sloped added_repulsion(const CorePair& pair, double r) {
  if (r >= pair.outer) return {0.0, 0.0};
  return half_tapered_zbl(pair, r, pair.inner, pair.outer, 1.0);
}

// The core of a model with core.energy, which fades the learned energy out.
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
  ETN_INLINE Sloped envelope(double r) const { return envelope_at(basis_, r); }

  RadialBasis<double> basis_;
  double cutoff_;
  double density_ = 0.0;
  double near_gate_ = 1.0;
  Sloped dense_gate_{1.0, 0.0};
  double repulsion_ = 0.0;
  double faded_repulsion_ = 0.0;
};

// The core of a model with core.screening. The network sees each length r as q, which never gets
// too short: first all lengths are stretched by one factor where the atom is too dense, s = factor
// r, and then each is held back on its own. The repulsion that the network misses is added.
// Use: add() every neighbour; close(); then the rest, in any order.
class HoldingCore {
 public:
  enum Term { kNear, kDense };  // the columns of core.screening

  // The repulsion of a dense atom's bond, at r and at s. Every bond has it, so it is found once.
  struct Crowding {
    Sloped plain;
    Sloped stretched;
  };

  ETN_INLINE HoldingCore(const RadialBasis<double>& basis, double cutoff)
      : basis_(basis), cutoff_(cutoff) {}

  ETN_INLINE void add(double r) { density_ += envelope(r).value; }

  // With the centre's row of core.density.
  ETN_INLINE void close(double low, double high) {
    dense_ = density_ > low;
    if (!dense_) return;
    const Sloped held = hold(spacing(density_), spacing(high), spacing(low));
    const double factor = held.value / spacing(density_);
    stretch_ = {factor, (factor - held.slope) / (3.0 * (1.0 + density_))};
  }

  ETN_INLINE bool dense() const { return dense_; }

  ETN_INLINE double stretch() const { return stretch_.value; }

  ETN_INLINE Crowding crowding(const CorePair& pair, double r) const {
    if (!dense_) return {};
    return {zbl(pair, r, kDense), zbl(pair, stretch_.value * r, kDense)};
  }

  // If not, the network sees the true length, and the bond has no repulsion.
  ETN_INLINE bool affects(const CorePair& pair, double r) const { return dense_ || r < pair.outer; }

  ETN_INLINE double seen(const CorePair& pair, double r) const {
    return hold(stretch_.value * r, pair.inner, pair.outer).value;
  }

  // The bond's share of the site energy.
  ETN_INLINE double repulsion(const CorePair& pair, double r, const Crowding& crowding) const {
    const double s = stretch_.value * r;
    double sum = crowding.plain.value - crowding.stretched.value;
    if (s < pair.outer) sum += zbl(pair, s, kNear).value - zbl(pair, seen(pair, r), kNear).value;
    return sum;
  }

  // The derivative by s of the learned energy plus `scale` times the repulsion, from that of the
  // learned energy by q.
  ETN_INLINE double by_stretched(const CorePair& pair, double r, const Crowding& crowding,
                                 double by_seen, double scale) const {
    const double s = stretch_.value * r;
    const double dense = scale * crowding.stretched.slope;
    if (s >= pair.outer) return by_seen - dense;
    const Sloped q = hold(s, pair.inner, pair.outer);
    return (by_seen - scale * zbl(pair, q.value, kNear).slope) * q.slope +
           scale * zbl(pair, s, kNear).slope - dense;
  }

  // The derivative of the same by r. `by_factor` is the sum of r times by_stretched() over all
  // bonds.
  ETN_INLINE double by_length(double r, const Crowding& crowding, double by_s, double by_factor,
                              double scale) const {
    if (!dense_) return by_s;
    return stretch_.value * by_s + by_factor * stretch_.slope * envelope(r).slope +
           scale * crowding.plain.slope;
  }

 private:
  static ETN_INLINE double spacing(double density) { return 1.0 / std::cbrt(1.0 + density); }

  ETN_INLINE Sloped zbl(const CorePair& pair, double r, Term term) const {
    return half_repulsion(pair, r, cutoff_, pair.factors[term]);
  }

  ETN_INLINE Sloped envelope(double r) const { return envelope_at(basis_, r); }

  RadialBasis<double> basis_;
  double cutoff_;
  double density_ = 0.0;
  bool dense_ = false;
  Sloped stretch_{1.0, 0.0};  // the factor, and its derivative by the density
};

}  // namespace etn::ETN_TARGET
