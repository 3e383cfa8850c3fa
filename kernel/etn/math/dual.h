// Arithmetic that carries a derivative along.
#pragma once

#include "etn/math/common.h"

namespace etn::ETN_TARGET {

// A value and its change.
template <class V>
struct Dual {
  V value;
  V change;

  ETN_INLINE Dual operator+(Dual b) const { return {value + b.value, change + b.change}; }
  ETN_INLINE Dual operator-(Dual b) const { return {value - b.value, change - b.change}; }
  ETN_INLINE Dual operator-(Scalar<V> b) const { return {value - b, change}; }
  ETN_INLINE Dual operator*(Dual b) const {
    return {value * b.value, value * b.change + change * b.value};
  }
};

template <class V>
ETN_INLINE Dual<V> operator*(Scalar<V> a, Dual<V> b) {
  return {a * b.value, a * b.change};
}

template <class V>
struct ScalarOf<Dual<V>> {
  using Type = Scalar<V>;
};

}  // namespace etn::ETN_TARGET
