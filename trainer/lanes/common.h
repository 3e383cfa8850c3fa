// The trainer works in single precision, with the kernel's vectors.
#pragma once

#include "etn/simd/intrinsics.h"

namespace etn::trainer::ETN_TARGET {

using namespace ::etn::ETN_TARGET;
using V = Floats;
constexpr int kLanes = kWidth<V>;

ETN_INLINE int vectors_for(int n) { return (n + kLanes - 1) / kLanes; }

// One lane of a vector in memory, in all lanes.
ETN_INLINE V spread(const V* vector, int lane) {
  return splat<V>(reinterpret_cast<const float*>(vector)[lane]);
}

// Transposes a square, from and to vectors that lie at a regular distance.
ETN_INLINE void turn(const V* in, std::ptrdiff_t in_stride, V* out, std::ptrdiff_t out_stride) {
  V square[kLanes];
  ETN_UNROLL
  for (int k = 0; k < kLanes; ++k) square[k] = in[k * in_stride];
  transpose(square);
  ETN_UNROLL
  for (int k = 0; k < kLanes; ++k) out[k * out_stride] = square[k];
}

}  // namespace etn::trainer::ETN_TARGET
