// Matrices that mix channels. A row is one component of one atom.
#pragma once

#include "common.h"

namespace etn::teacher::ETN_TARGET {

// With two vectors of outputs each, six rows fill the registers of AVX2.
constexpr int kTileRows = 6;

// Two vectors of outputs for Count rows. `in` is the first row at place 0, and `step` leads to the
// next place.
template <int Count>
ETN_INLINE void mix_tile(const std::vector<int>& places, const V* weights, const V* in,
                         std::size_t step, V* left_out, V* right_out, bool add) {
  V left_sums[Count] = {}, right_sums[Count] = {};
  for (const int place : places) {
    const auto* rows = reinterpret_cast<const float*>(in + place * step);
    ETN_UNROLL
    for (int k = 0; k < Count; k += 2) __builtin_prefetch(rows + (kTileRows + k) * kLanes);
    ETN_PRAGMA(GCC unroll 8)
    for (int lane = 0; lane < kLanes; ++lane, weights += 2) {
      const V left = in_register(weights[0]), right = in_register(weights[1]);
      ETN_UNROLL
      for (int row = 0; row < Count; ++row) {
        const V value = splat<V>(rows[row * kLanes + lane]);
        left_sums[row] = in_order(left_sums[row] + value * left);
        right_sums[row] = in_order(right_sums[row] + value * right);
      }
    }
  }
  ETN_UNROLL
  for (int row = 0; row < Count; ++row) {
    left_out[row] = add ? left_out[row] + left_sums[row] : left_sums[row];
    right_out[row] = add ? right_out[row] + right_sums[row] : right_sums[row];
  }
}

inline void mix(const Mix& mix, int n, const Field& from, const Field& to, bool add) {
  const int n_rows = n * components(mix.degree);
  const V* const in = at(from, 0, mix.degree, 0);
  for (std::size_t column = 0; column < mix.to.size(); column += 2) {
    const V* weights = vectors(mix.weights.data()) + column * mix.from.size() * kLanes;
    V* left = at(to, mix.to[column], mix.degree, 0);
    V* right = at(to, mix.to[column + 1], mix.degree, 0);
    int k = 0;
    for (; k + kTileRows <= n_rows; k += kTileRows) {
      mix_tile<kTileRows>(mix.from, weights, in + k, from.room, left + k, right + k, add);
    }
    for (; k + 2 <= n_rows; k += 2) {
      mix_tile<2>(mix.from, weights, in + k, from.room, left + k, right + k, add);
    }
    if (k < n_rows) mix_tile<1>(mix.from, weights, in + k, from.room, left + k, right + k, add);
  }
}

inline void add(const Layout& layout, int n, const Field& from, const Field& to) {
  for (int l = 0; l < kDegrees; ++l) {
    for (const int place : layout.places[l]) {
      const V* in = at(from, place, l, 0);
      V* out = at(to, place, l, 0);
      for (int k = 0; k < n * components(l); ++k) out[k] += in[k];
    }
  }
}

}  // namespace etn::teacher::ETN_TARGET
