// What the teacher's lane code shares. Each lane holds one channel.
#pragma once

#include "../backend.h"
#include "etn/simd/vector.h"

namespace etn::teacher::ETN_TARGET {

using namespace etn::ETN_TARGET;
using V = Floats;
constexpr int kLanes = kWidth<V>;

ETN_INLINE const V* vectors(const float* aligned) { return reinterpret_cast<const V*>(aligned); }
ETN_INLINE V* vectors(float* aligned) { return reinterpret_cast<V*>(aligned); }

ETN_INLINE V* at(const Field& field, int place, int degree, int atom) {
  return vectors(field.at(place, degree, atom, kLanes));
}

// With AVX2, keeps the compiler from putting off the sum that gives `value`, for which it would
// run out of registers.
ETN_INLINE V in_order(V value) {
#if ETN_VECTOR_BYTES == 32
  asm volatile("" : "+x"(value));
#endif
  return value;
}

// Keeps the compiler from computing or loading ahead what depends on `value`, for which it would
// run out of registers.
template <class T>
ETN_INLINE void hide(T& value) {
  asm volatile("" : "+r"(value));
}

// The vectors in the radial table of a Strand.
constexpr int kStrandTable = 4 * kIntervals;

template <int B>
ETN_INLINE V harmonic(const Bond<B>& bond, int m) {
  if constexpr (B == 0) return splat<V>(1.0F);
  return splat<V>(bond.harmonics[m]);
}

}  // namespace etn::teacher::ETN_TARGET
