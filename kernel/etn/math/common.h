// The headers of math/ hold the arithmetic, as templates over a lane type V: a vector of atoms on
// a CPU, or a plain double on a GPU. They live in the namespace ETN_TARGET, so that code compiled
// for one instruction set is never linked in for another.
#pragma once

#ifndef ETN_TARGET
#define ETN_TARGET scalar
#endif

#if defined(__CUDACC__) || defined(__HIPCC__)
#define ETN_INLINE __host__ __device__ inline __attribute__((always_inline))
#define ETN_UNROLL _Pragma("unroll")
#define ETN_NO_UNROLL _Pragma("unroll 1")
#else
#define ETN_INLINE inline __attribute__((always_inline))
#define ETN_UNROLL _Pragma("GCC unroll 64")
#define ETN_NO_UNROLL
#endif

namespace etn::ETN_TARGET {

template <class V>
struct ScalarOf {
  using Type = V;
};

// The type of one lane.
template <class V>
using Scalar = typename ScalarOf<V>::Type;

// With AVX2, keeps the compiler from loading a value again for each use.
template <class V>
ETN_INLINE V in_register(V value) {
#if defined(ETN_VECTOR_BYTES) && ETN_VECTOR_BYTES == 32
  asm("" : "+x"(value));
#endif
  return value;
}

}  // namespace etn::ETN_TARGET
