// Real spherical harmonics of a unit vector, and the gradient of a weighted sum of them.
#pragma once

#include "etn/math/common.h"

namespace etn::ETN_TARGET {

// Y[l, m] / harmonic_norm(l, m): a monic polynomial in z times a part of (x + iy)^|m|. The norm is
// applied once per atom instead of once per neighbour.
template <int MaxL, class V>
struct Harmonics {
  using T = Scalar<V>;

  ETN_INLINE Harmonics(V x, V y, V z) {
    cosine[1] = x;
    sine[1] = y;
    ETN_UNROLL
    for (int m = 2; m <= MaxL; ++m) {
      cosine[m] = x * cosine[m - 1] - y * sine[m - 1];
      sine[m] = x * sine[m - 1] + y * cosine[m - 1];
    }
    ETN_UNROLL
    for (int l = 1; l <= MaxL; ++l) {
      ETN_UNROLL
      for (int m = 0; m < MaxL; ++m) {
        const auto beta = static_cast<T>(static_cast<double>((l - 1) * (l - 1) - m * m) /
                                         (4 * (l - 1) * (l - 1) - 1));
        if (m == l - 1) polynomial[l][m] = z;
        if (m == l - 2) polynomial[l][m] = z * z - beta;
        if (m < l - 2) polynomial[l][m] = z * polynomial[l - 1][m] - beta * polynomial[l - 2][m];
      }
    }
  }

  // values[L + m], for L >= 1. The one harmonic of L = 0 is 1.
  template <int L>
  ETN_INLINE void get(V* values) const {
    values[L] = polynomial[L][0];
    ETN_UNROLL
    for (int m = 1; m <= L; ++m) {
      values[L + m] = m == L ? cosine[m] : polynomial[L][m] * cosine[m];
      values[L - m] = m == L ? sine[m] : polynomial[L][m] * sine[m];
    }
  }

  V cosine[MaxL + 2];
  V sine[MaxL + 2];
  V polynomial[MaxL + 1][MaxL + 1];  // for m < l; it is 1 for m = l
};

// The gradient of a weighted sum of Harmonics by x, y and z as free variables. Only its part across
// the bond has a meaning.
template <int MaxL, class V>
struct HarmonicGradient {
  using T = Scalar<V>;

  // Call this for L = 1, 2, ..., MaxL in that order.
  template <int L>
  ETN_INLINE void add(const Harmonics<MaxL, V>& h, const V* weights) {
    if constexpr (L == 1) {
      by_z = weights[1];
    } else {
      by_z += static_cast<T>(L) * h.polynomial[L][1] * weights[L];
    }
    ETN_UNROLL
    for (int m = 1; m < L; ++m) {
      const V planar = weights[L + m] * h.cosine[m] + weights[L - m] * h.sine[m];
      by_z += m == L - 1 ? planar : static_cast<T>(L - m) * h.polynomial[L][m + 1] * planar;
      by_cosine[m] += weights[L + m] * h.polynomial[L][m];
      by_sine[m] += weights[L - m] * h.polynomial[L][m];
    }
    by_cosine[L] = weights[2 * L];
    by_sine[L] = weights[0];
  }

  ETN_INLINE void finish(const Harmonics<MaxL, V>& h, V* gradient) const {
    if constexpr (MaxL == 0) {
      gradient[0] = gradient[1] = gradient[2] = V{};
    } else {
      gradient[0] = by_cosine[1];
      gradient[1] = by_sine[1];
      gradient[2] = by_z;
      ETN_UNROLL
      for (int m = 2; m <= MaxL; ++m) {
        const auto order = static_cast<T>(m);
        gradient[0] += order * (by_cosine[m] * h.cosine[m - 1] + by_sine[m] * h.sine[m - 1]);
        gradient[1] += order * (by_sine[m] * h.cosine[m - 1] - by_cosine[m] * h.sine[m - 1]);
      }
    }
  }

  V by_z;
  V by_cosine[MaxL + 1];
  V by_sine[MaxL + 1];
};

}  // namespace etn::ETN_TARGET
