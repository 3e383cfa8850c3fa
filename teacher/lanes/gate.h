// The end of a layer, for one atom: normalise, apply the gains, and gate.
#pragma once

#include "common.h"

namespace etn::teacher::ETN_TARGET {

// The network was trained with x * sigmoid(x) times this, which is near the factor that gives it
// a mean square of 1 for normal x.
constexpr float kActivationScale = 1.6765648F;
constexpr double kNormFloor = 1e-12;

// By e^-x = 2^n e^r with |r| <= ln(2) / 2. Beyond the clamp a float's result would hardly change.
ETN_INLINE V sigmoid(V x) {
  using Integers = unsigned __attribute__((vector_size(ETN_VECTOR_BYTES)));
  constexpr float kClamp = 30.0F, kRounder = 1.5F * (1 << 23);
  x = x > kClamp ? splat<V>(kClamp) : x;
  x = x < -kClamp ? splat<V>(-kClamp) : x;
  const V shifted = kRounder - x * 1.44269504F, n = shifted - kRounder;
  const V r = (-x - n * 0.693359375F) + n * 2.12194440e-4F;  // ln(2) in two parts
  V series = splat<V>(1.0F);
  ETN_UNROLL
  for (int k = 7; k > 0; --k) series = 1.0F + series * (r * (1.0F / static_cast<float>(k)));
  const Integers power = (load<Integers>(&shifted) + 127) << 23;
  return 1.0F / (1.0F + series * load<V>(&power));
}

// The weight of a degree's squares in the norm.
inline float norm_share(const Layer& layer, int l) {
  return 1.0F / static_cast<float>(components(l) * components(l) * layer.after.forward.size());
}

inline float inverse_norm(const Layer& layer, const Field& mixed, int atom) {
  V total{};
  for (int l = 0; l < kDegrees; ++l) {
    V squares{};
    for (const int place : layer.mixed.places[l]) {
      const V* own = at(mixed, place, l, atom);
      for (int m = 0; m < components(l); ++m) squares += own[m] * own[m];
    }
    total += norm_share(layer, l) * squares;
  }
  return static_cast<float>(1.0 / std::sqrt(sum_lanes(total) + kNormFloor));
}

// The first scalars become features. Each of the others multiplies a channel of higher degree.
inline void gate(const Layer& layer, const Field& mixed, const Field& gated, int atom) {
  const float norm = inverse_norm(layer, mixed, atom);
  int scalar = 0;
  for (int l = 0; l < kDegrees; ++l) {
    for (std::size_t k = 0; k < layer.gated.places[l].size(); ++k, ++scalar) {
      const V y = *at(mixed, scalar, 0, atom) * norm * load<V>(&layer.gain[0][scalar * kLanes]);
      const V activation = kActivationScale * y * sigmoid(y);
      V* out = at(gated, layer.gated.places[l][k], l, atom);
      if (l == 0) {
        *out = activation;
        continue;
      }
      const V factor = activation * norm * load<V>(&layer.gain[l][k * kLanes]);
      const V* in = at(mixed, layer.mixed.places[l][k], l, atom);
      for (int m = 0; m < components(l); ++m) out[m] = factor * in[m];
    }
  }
}

inline void gate_back(const Layer& layer, const Field& mixed, const Field& by_gated, int atom) {
  const float norm = inverse_norm(layer, mixed, atom);
  V direct[kMostMixed / kLanes];  // the derivatives at a fixed norm
  V by_norm{};                    // and that by the norm's logarithm
  int scalar = 0;
  for (int l = 0; l < kDegrees; ++l) {
    for (std::size_t k = 0; k < layer.gated.places[l].size(); ++k, ++scalar) {
      const V scale = norm * load<V>(&layer.gain[0][scalar * kLanes]);
      const V y = *at(mixed, scalar, 0, atom) * scale, step = sigmoid(y);
      const V* by_out = at(by_gated, layer.gated.places[l][k], l, atom);
      V by_activation = by_out[0];
      if (l > 0) {
        const V own_scale = norm * load<V>(&layer.gain[l][k * kLanes]);
        const V activation = kActivationScale * y * step;
        const int place = layer.mixed.places[l][k];
        by_activation = V{};
        for (int m = 0; m < components(l); ++m) {
          by_activation += by_out[m] * own_scale * at(mixed, place, l, atom)[m];
          direct[place + m] = by_out[m] * own_scale * activation;
        }
        by_norm += by_activation * activation;
      }
      const V by_y = by_activation * kActivationScale * step * (1.0F + y * (1.0F - step));
      direct[scalar] = by_y * scale;
      by_norm += by_y * y;
    }
  }
  const auto along = static_cast<float>(sum_lanes(by_norm)) * norm * norm;
  for (int l = 0; l < kDegrees; ++l) {
    const float factor = along * norm_share(layer, l);
    for (const int place : layer.mixed.places[l]) {
      V* own = at(mixed, place, l, atom);
      for (int m = 0; m < components(l); ++m) own[m] = direct[place + m] - factor * own[m];
    }
  }
}

}  // namespace etn::teacher::ETN_TARGET
