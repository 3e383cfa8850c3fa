// The functions that a `function` node applies to each channel. To add one, give it a name and a
// case here.
#pragma once

#include "etn/math/common.h"

namespace etn::ETN_TARGET {

// The last has no name. It is 1 / sqrt(1 + x), by which a `normalise` node multiplies.
enum Function { kSigmoid, kHyperbola, kRamp, kInverseRoot };
constexpr const char* kFunctionNames[] = {"sigmoid", "hyperbola", "ramp"};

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
  if (function == kRamp) {
    const V s = Roots::inverse_root(T{4} + x * x);
    const V sigmoid = x * s;
    const V gate = T{0.5} + T{0.5} * sigmoid;
    const V square = s * s;
    return {x * gate, gate + (sigmoid + sigmoid) * square,
            square * s * (T{4} - T{6} * sigmoid * sigmoid)};
  }
  if (function == kInverseRoot) {
    const V s = Roots::inverse_root(T{1} + x);
    const V cube = s * s * s;
    return {s, T{-0.5} * cube, T{0.75} * cube * s * s};
  }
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
