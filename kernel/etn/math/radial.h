// The radial basis, and radial functions in Horner's form.
#pragma once

#include "etn/math/common.h"
#include "etn/math/dual.h"
#include "etn/model.h"

namespace etn::ETN_TARGET {

// Sets out[a] to T_a(x) times `factor` for each a below `count`, and always for 0 and 1.
template <class Variable, class Value>
ETN_INLINE void chebyshev(Variable x, Value factor, int count, Value* out) {
  out[0] = factor;
  out[1] = x * factor;
  const Variable twice = x + x;
  for (int a = 2; a < count; ++a) out[a] = twice * out[a - 1] - out[a - 2];
}

// Constants of the basis in one precision.
template <class T>
struct RadialBasis {
  RadialBasis() = default;
  RadialBasis(const Basis& basis, double cutoff)
      : cutoff_squared(static_cast<T>(cutoff * cutoff)),
        inverse_squared(static_cast<T>(1.0 / (cutoff * cutoff))),
        twice_inverse_cubed(static_cast<T>(2.0 / (cutoff * cutoff * cutoff))),
        warp(static_cast<T>(basis.warp)),
        power(basis.power) {
    const double low = basis.inner / (1.0 + basis.warp * basis.inner);
    const double high = cutoff / (1.0 + basis.warp * cutoff);
    slope = static_cast<T>(2.0 / (high - low));
    shift = static_cast<T>(-(high + low) / (high - low));
  }

  // The Chebyshev variable x and dx/dr, from 1/r and u = 1 / (1/r + warp).
  template <class V>
  ETN_INLINE void variable(V inverse_r, V u, V& x, V& derivative) const {
    const V ratio = u * inverse_r;
    x = slope * u + shift;
    derivative = slope * ratio * ratio;
  }

  // The same for a scaled basis, from r^2, r, rho^3 and w = 1 / (r^3 + rho^3).
  template <class V>
  ETN_INLINE void scaled_variable(V r_squared, V r, V rho_cubed, V w, V& x, V& derivative) const {
    const V common = (T{2} + twice_inverse_cubed * rho_cubed) * r_squared * w;
    x = common * r - T{1};
    derivative = common * (T{3} * rho_cubed * w);
  }

  // The envelope and its derivative by r.
  template <class V>
  ETN_INLINE void envelope(V r_squared, V r, V& value, V& derivative) const {
    const V base = (cutoff_squared - r_squared) * inverse_squared;
    V lower = base;
    for (int k = 2; k < power; ++k) lower = lower * base;
    value = lower * base;
    derivative = lower * r * (static_cast<T>(-2 * power) * inverse_squared);
  }

  T cutoff_squared{};
  T inverse_squared{};
  T twice_inverse_cubed{};
  T warp{};
  T slope{};
  T shift{};
  int power = 2;
};

// A radial function without its envelope is E(y) + x O(y), with y = 2 x^2 - 1. Splitting it so
// halves the degree, which keeps the monomial coefficients small. Tables hold one pair of
// coefficients (of E and of O) per level, from the highest power of y down.
ETN_INLINE constexpr int horner_levels(int n_radial) {
  return n_radial <= 4 ? 2 : (n_radial + 1) / 2;
}

// Whether its highest level has no odd coefficient, and two more levels follow.
ETN_INLINE constexpr bool starts_short(int n_radial) { return n_radial > 4 && n_radial % 2 == 1; }

// What all radial functions of a bond share.
template <class V>
struct HornerPoint {
  HornerPoint() = default;
  ETN_INLINE explicit HornerPoint(V variable) : x(variable) {
    const V twice = x + x;
    four_x = twice + twice;
    y = twice * x - Scalar<V>{1};
    four_x_squared = twice * twice;
  }

  V x, y, four_x, four_x_squared;
};

template <class V>
struct Horner {
  // The first two levels.
  ETN_INLINE void start(V y, V even0, V odd0, V even1, V odd1) {
    even_slope = even0;
    odd_slope = odd0;
    even = even0 * y + even1;
    odd = odd0 * y + odd1;
  }

  // The first three, if starts_short().
  ETN_INLINE void start(V y, V even0, V even1, V odd1, V even2, V odd2) {
    const V upper = even0 * y + even1;
    even_slope = even0 * y + upper;
    odd_slope = odd1;
    even = upper * y + even2;
    odd = odd1 * y + odd2;
  }

  ETN_INLINE void step(V y, V even_coefficient, V odd_coefficient) {
    even_slope = even_slope * y + even;
    odd_slope = odd_slope * y + odd;
    even = even * y + even_coefficient;
    odd = odd * y + odd_coefficient;
  }

  ETN_INLINE V value(V x) const { return even + x * odd; }
  // By x.
  ETN_INLINE V slope(V four_x, V four_x_squared) const {
    return four_x * even_slope + (four_x_squared * odd_slope + odd);
  }

  V even, odd, even_slope, odd_slope;
};

}  // namespace etn::ETN_TARGET
