// The functions that a `function` node applies to each channel. To add one, give it a name and a
// case here.
#pragma once

#include "etn/math/common.h"

namespace etn::ETN_TARGET {

enum Function { kSigmoid, kHyperbola };
constexpr const char* kFunctionNames[] = {"sigmoid", "hyperbola"};

// A value with its first two derivatives. Forces need the first, and fitting the second.
template <class V>
struct Curved {
  V value;
  V slope;
  V curvature;
};

// Roots::inverse_root(x) is 1 / sqrt(x) for the lane type.
template <class Roots, class V>
ETN_INLINE Curved<V> pointwise(int function, V x) {
  using T = Scalar<V>;
  const V s = Roots::inverse_root(T{1} + x * x);
  const V sigmoid = x * s;
  const V cube = s * s * s;
  switch (function) {
    case kSigmoid:
      return {sigmoid, cube, T{-3} * sigmoid * s * cube};
    default:  // kHyperbola: 1 / s - 1, in a form that keeps its digits near 0
      return {x * sigmoid / (T{1} + s), sigmoid, cube};
  }
}

}  // namespace etn::ETN_TARGET
