// Operations on vectors that need no particular instruction set.
#pragma once

#include "etn/simd/types.h"

namespace etn::ETN_TARGET {

template <class V>
constexpr int kWidth = ETN_VECTOR_BYTES / sizeof(Scalar<V>);

constexpr int kRegisters = ETN_VECTOR_BYTES == 64 ? 32 : 16;

template <class V>
ETN_INLINE V splat(Scalar<V> value) {
  return value - V{};  // unlike a sum, this is exact for -0, so it compiles to a broadcast
}

// From and to memory of any alignment.
template <class V>
ETN_INLINE V load(const void* source) {
  V value;
  __builtin_memcpy(&value, source, sizeof value);
  return value;
}

template <class V>
ETN_INLINE void store(void* target, V value) {
  __builtin_memcpy(target, &value, sizeof value);
}

template <class V>
V* reserve(Buffer& buffer, std::size_t count) {
  return static_cast<V*>(buffer.reserve(count * sizeof(V)));
}

template <class V>
ETN_INLINE void clear(V* values, std::size_t count) {
  std::memset(static_cast<void*>(values), 0, count * sizeof(V));
}

template <class V>
ETN_INLINE double sum_lanes(V value) {
  double sum = 0.0;
  for (int lane = 0; lane < kWidth<V>; ++lane) sum += value[lane];
  return sum;
}

// Lanes I of the concatenation of a and b.
template <int... I, class V>
ETN_INLINE V shuffle(V a, V b) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, I...);
#else
  return __builtin_shuffle(a, b, decltype(a < b){I...});
#endif
}

// a[Start], b[Start], a[Start + 1], b[Start + 1], ...
template <int Start, class V, int... I>
ETN_INLINE V interleave(V a, V b, std::integer_sequence<int, I...> /*lanes*/) {
  return shuffle<(Start + I / 2 + I % 2 * kWidth<V>)...>(a, b);
}

// Of a square of kWidth<V> vectors.
template <class V>
ETN_INLINE void transpose(V* rows) {
  constexpr int kHalf = kWidth<V> / 2;
  constexpr std::make_integer_sequence<int, kWidth<V>> kLanes;
  ETN_UNROLL
  for (int round = 0; round < __builtin_ctz(kWidth<V>); ++round) {
    V next[kWidth<V>];
    ETN_UNROLL
    for (int i = 0; i < kHalf; ++i) {
      next[2 * i] = interleave<0>(rows[i], rows[i + kHalf], kLanes);
      next[2 * i + 1] = interleave<kHalf>(rows[i], rows[i + kHalf], kLanes);
    }
    ETN_UNROLL
    for (int i = 0; i < kWidth<V>; ++i) rows[i] = next[i];
  }
}

#if ETN_VECTOR_BYTES == 32
// AVX2 interleaves only within the halves of a vector, so these cross them in one round alone.
ETN_INLINE void transpose(Doubles* rows) {
  const Doubles pairs[] = {
      shuffle<0, 4, 2, 6>(rows[0], rows[1]), shuffle<1, 5, 3, 7>(rows[0], rows[1]),
      shuffle<0, 4, 2, 6>(rows[2], rows[3]), shuffle<1, 5, 3, 7>(rows[2], rows[3])};
  ETN_UNROLL
  for (int i = 0; i < 2; ++i) {
    rows[i] = shuffle<0, 1, 4, 5>(pairs[i], pairs[i + 2]);
    rows[i + 2] = shuffle<2, 3, 6, 7>(pairs[i], pairs[i + 2]);
  }
}

ETN_INLINE void transpose(Floats* rows) {
  Floats pairs[8], fours[8];
  ETN_UNROLL
  for (int i = 0; i < 8; i += 2) {
    pairs[i] = shuffle<0, 8, 1, 9, 4, 12, 5, 13>(rows[i], rows[i + 1]);
    pairs[i + 1] = shuffle<2, 10, 3, 11, 6, 14, 7, 15>(rows[i], rows[i + 1]);
  }
  ETN_UNROLL
  for (int i = 0; i < 4; ++i) {
    const Floats* low = pairs + i / 2 * 4 + i % 2;
    fours[2 * i] = shuffle<0, 1, 8, 9, 4, 5, 12, 13>(low[0], low[2]);
    fours[2 * i + 1] = shuffle<2, 3, 10, 11, 6, 7, 14, 15>(low[0], low[2]);
  }
  ETN_UNROLL
  for (int i = 0; i < 4; ++i) {
    rows[i] = shuffle<0, 1, 2, 3, 8, 9, 10, 11>(fours[i], fours[i + 4]);
    rows[i + 4] = shuffle<4, 5, 6, 7, 12, 13, 14, 15>(fours[i], fours[i + 4]);
  }
}
#endif

// Routine<l>::run for a value of l from 0 to kMaxL.
template <template <int> class Routine, int... L>
ETN_INLINE auto for_l(int l, std::integer_sequence<int, L...> /*all*/) {
  static constexpr decltype(&Routine<0>::run) kRoutines[] = {&Routine<L>::run...};
  return kRoutines[l];
}

template <template <int> class Routine>
ETN_INLINE auto for_l(int l) {
  return for_l<Routine>(l, std::make_integer_sequence<int, kMaxL + 1>{});
}

// harmonic_norm(l, m) at index l^2 + l + m.
struct HarmonicNorms {
  double values[(kMaxL + 1) * (kMaxL + 1)] = {};
  constexpr HarmonicNorms() {
    for (int l = 0; l <= kMaxL; ++l) {
      for (int m = -l; m <= l; ++m) values[l * l + l + m] = harmonic_norm(l, m);
    }
  }
};
constexpr HarmonicNorms kNorms;

}  // namespace etn::ETN_TARGET
