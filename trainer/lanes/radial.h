// The radial functions of a block of bonds, and the gradient by their coefficients. Any two bonds
// may belong to other pairs of species, so here the lanes hold the channels of one bond.
#pragma once

#include "common.h"

namespace etn::trainer::ETN_TARGET {

using Slope = Dual<V>;

// Up to kLanes bonds. Outside of these routines, each has a lane.
struct RadialBlock {
  // Sets `channels` to the coefficients of each bond's pair times `basis`.
  void expand(const float* coefficients, Slope* channels) const {
    for (int first = 0; first < segment.width; first += kMost * kLanes) {
      const float* part = coefficients + first;
      switch (std::min(kMost, (segment.width - first) / kLanes)) {
        case 1:
          expand_some<1>(part, channels + first);
          break;
        case 2:
          expand_some<2>(part, channels + first);
          break;
        case 3:
          expand_some<3>(part, channels + first);
          break;
        default:
          expand_some<kMost>(part, channels + first);
      }
    }
  }

  // The transpose of expand(), which adds to `by_coefficients`.
  void collect(const Slope* by_channels, float* by_coefficients) const {
    for (int first = 0; first < segment.width; first += kLanes) {
      V by_values[kLanes], by_changes[kLanes];
      turn(&by_channels[first].value, 2, by_values, 1);
      turn(&by_channels[first].change, 2, by_changes, 1);
      for (int bond = 0; bond < count; ++bond) {
        float* out = by_coefficients + row(bond) + first;
        const V by_value = by_values[bond];
        const V by_change = by_changes[bond];
        const std::ptrdiff_t width = segment.width;
        for (const Slope *q = basis, *end = q + segment.n_radial; q != end; ++q, out += width) {
          store(out, load<V>(out) + spread(&q->value, bond) * by_value +
                         spread(&q->change, bond) * by_change);
        }
      }
    }
  }

  Layout::Segment segment;
  std::ptrdiff_t pair_size;
  const int* pairs;
  int count;
  const Slope* basis;

 private:
  static constexpr int kMost = 4;  // vectors of channels whose sums stay in registers

  std::ptrdiff_t row(int bond) const { return pairs[bond] * pair_size + segment.first; }

  template <int N>
  void expand_some(const float* coefficients, Slope* channels) const {
    Slope by_bond[N][kLanes];
    for (int bond = 0; bond < kLanes; ++bond) {
      Slope sums[N] = {};
      const float* in = coefficients + row(bond < count ? bond : 0);
      for (int a = 0, n = bond < count ? segment.n_radial : 0; a < n; ++a, in += segment.width) {
        const V value = spread(&basis[a].value, bond);
        const V change = spread(&basis[a].change, bond);
        ETN_UNROLL
        for (int v = 0; v < N; ++v) {
          const V coefficient = in_register(load<V>(in + std::ptrdiff_t{v} * kLanes));
          sums[v].value += value * coefficient;
          sums[v].change += change * coefficient;
        }
      }
      ETN_UNROLL
      for (int v = 0; v < N; ++v) {
        by_bond[v][bond].value = sums[v].value;
        by_bond[v][bond].change = sums[v].change;
      }
    }
    for (int v = 0; v < N; ++v, channels += kLanes) {
      turn(&by_bond[v][0].value, 2, &channels->value, 2);
      turn(&by_bond[v][0].change, 2, &channels->change, 2);
    }
  }
};

}  // namespace etn::trainer::ETN_TARGET
