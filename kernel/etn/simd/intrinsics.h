// The few operations that are written for each instruction set:
//   gather_sites   x, y, z and species of kWidth<Doubles> sites, one in each lane
//   lanes_below    a bit for each lane whose value is below a limit
//   keep           stores the masked entries whose bit is set, and returns how many they are;
//                  it may write a whole vector's worth
//   inverse, inverse_root
//   narrow, widen  between two vectors of doubles and one of floats
//   pick           lanes of kPermuteVectors or fewer vectors in memory, by lane_index; with AVX2,
//                  only of floats
#pragma once

#include "etn/simd/vector.h"

namespace etn::ETN_TARGET {

#if ETN_VECTOR_BYTES == 64

constexpr int kPermuteVectors = 2;

ETN_INLINE __m512d two_sites(const Site* low, const Site* high) {
  return _mm512_insertf64x4(_mm512_castpd256_pd512(load<__m256d>(low)), load<__m256d>(high), 1);
}

ETN_INLINE void gather_sites(const Site* const* sites, Doubles* out) {
  const Doubles a = two_sites(sites[0], sites[2]);
  const Doubles b = two_sites(sites[1], sites[3]);
  const Doubles c = two_sites(sites[4], sites[6]);
  const Doubles d = two_sites(sites[5], sites[7]);
  const __m512d low[] = {_mm512_unpacklo_pd(a, b), _mm512_unpacklo_pd(c, d)};
  const __m512d high[] = {_mm512_unpackhi_pd(a, b), _mm512_unpackhi_pd(c, d)};
  out[0] = _mm512_shuffle_f64x2(low[0], low[1], 0x88);
  out[1] = _mm512_shuffle_f64x2(high[0], high[1], 0x88);
  out[2] = _mm512_shuffle_f64x2(low[0], low[1], 0xDD);
  out[3] = _mm512_shuffle_f64x2(high[0], high[1], 0xDD);
}

ETN_INLINE unsigned lanes_below(Doubles values, Doubles limit) {
  return _mm512_cmp_pd_mask(values, limit, _CMP_LT_OQ);
}

ETN_INLINE int keep(const int* entries, int mask, unsigned kept, int* out) {
  const __m256i masked = _mm256_and_si256(load<__m256i>(entries), _mm256_set1_epi32(mask));
  store(out, _mm256_maskz_compress_epi32(static_cast<__mmask8>(kept), masked));
  return __builtin_popcount(kept);
}

// A 14-bit estimate and a series in its error are faster than the divider, and as exact.
ETN_INLINE Doubles inverse(Doubles x) {
  const Doubles y = _mm512_rcp14_pd(x);
  const Doubles error = 1.0 - x * y;
  return y + (y * error) * (1.0 + error * (1.0 + error));
}

ETN_INLINE Doubles inverse_root(Doubles x) {
  const Doubles y = _mm512_rsqrt14_pd(x);
  const Doubles error = 1.0 - x * y * y;
  return y + (y * error) * (0.5 + error * (0.375 + error * 0.3125));
}

ETN_INLINE Floats inverse(Floats x) {
  const Floats y = _mm512_rcp14_ps(x);
  return y + y * (1.0F - x * y);
}

ETN_INLINE Floats inverse_root(Floats x) {
  const Floats y = _mm512_rsqrt14_ps(x);
  return y + (0.5F * y) * (1.0F - x * y * y);
}

ETN_INLINE Floats narrow(Doubles low, Doubles high) {
  return _mm512_insertf32x8(_mm512_castps256_ps512(_mm512_cvtpd_ps(low)), _mm512_cvtpd_ps(high), 1);
}

ETN_INLINE void widen(Floats x, Doubles* out) {
  out[0] = _mm512_cvtps_pd(_mm512_castps512_ps256(x));
  out[1] = _mm512_cvtps_pd(_mm512_extractf32x8_ps(x, 1));
}

using LaneIndex = __m512i;
ETN_INLINE LaneIndex lane_index(Doubles species) { return _mm512_cvttpd_epi64(species); }
ETN_INLINE LaneIndex lane_index(Floats species) { return _mm512_cvttps_epi32(species); }

template <int Vectors>
ETN_INLINE Doubles pick(const double* table, LaneIndex index) {
  if constexpr (Vectors == 1) return _mm512_permutexvar_pd(index, load<__m512d>(table));
  return _mm512_permutex2var_pd(load<__m512d>(table), index, load<__m512d>(table + 8));
}

template <int Vectors>
ETN_INLINE Floats pick(const float* table, LaneIndex index) {
  if constexpr (Vectors == 1) return _mm512_permutexvar_ps(index, load<__m512>(table));
  return _mm512_permutex2var_ps(load<__m512>(table), index, load<__m512>(table + 16));
}

#elif ETN_VECTOR_BYTES == 32

constexpr int kPermuteVectors = 1;

ETN_INLINE __m256d two_pairs(const double* low, const double* high) {
  return _mm256_insertf128_pd(_mm256_castpd128_pd256(load<__m128d>(low)), load<__m128d>(high), 1);
}

ETN_INLINE void gather_sites(const Site* const* sites, Doubles* out) {
  const __m256d xy[] = {two_pairs(&sites[0]->x, &sites[2]->x),
                        two_pairs(&sites[1]->x, &sites[3]->x)};
  const __m256d zs[] = {two_pairs(&sites[0]->z, &sites[2]->z),
                        two_pairs(&sites[1]->z, &sites[3]->z)};
  out[0] = _mm256_unpacklo_pd(xy[0], xy[1]);
  out[1] = _mm256_unpackhi_pd(xy[0], xy[1]);
  out[2] = _mm256_unpacklo_pd(zs[0], zs[1]);
  out[3] = _mm256_unpackhi_pd(zs[0], zs[1]);
}

ETN_INLINE unsigned lanes_below(Doubles values, Doubles limit) {
  return _mm256_movemask_pd(_mm256_cmp_pd(values, limit, _CMP_LT_OQ));
}

ETN_INLINE int keep(const int* entries, int mask, unsigned kept, int* out) {
  // For each pattern of four bits, the positions of those that are set.
  static constexpr int kPositions[16][4] = {
      {},  {0},    {1},    {0, 1},    {2},    {0, 2},    {1, 2},    {0, 1, 2},
      {3}, {0, 3}, {1, 3}, {0, 1, 3}, {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
  const __m128i masked = _mm_and_si128(load<__m128i>(entries), _mm_set1_epi32(mask));
  store(out, _mm_permutevar_ps(_mm_castsi128_ps(masked), load<__m128i>(kPositions[kept])));
  return __builtin_popcount(kept);
}

ETN_INLINE Doubles inverse(Doubles x) { return 1.0 / x; }
ETN_INLINE Floats inverse(Floats x) { return 1.0F / x; }
ETN_INLINE Doubles inverse_root(Doubles x) { return 1.0 / _mm256_sqrt_pd(x); }
ETN_INLINE Floats inverse_root(Floats x) { return 1.0F / _mm256_sqrt_ps(x); }

ETN_INLINE Floats narrow(Doubles low, Doubles high) {
  return _mm256_set_m128(_mm256_cvtpd_ps(high), _mm256_cvtpd_ps(low));
}

ETN_INLINE void widen(Floats x, Doubles* out) {
  out[0] = _mm256_cvtps_pd(_mm256_castps256_ps128(x));
  out[1] = _mm256_cvtps_pd(_mm256_extractf128_ps(x, 1));
}

using LaneIndex = __m256i;
ETN_INLINE LaneIndex lane_index(Floats species) { return _mm256_cvttps_epi32(species); }

template <int Vectors>
ETN_INLINE Floats pick(const float* table, LaneIndex index) {
  return _mm256_permutevar8x32_ps(load<__m256>(table), index);
}

#else

constexpr int kPermuteVectors = 0;

ETN_INLINE void gather_sites(const Site* const* sites, Doubles* out) {
  out[0] = Doubles{sites[0]->x, sites[1]->x};
  out[1] = Doubles{sites[0]->y, sites[1]->y};
  out[2] = Doubles{sites[0]->z, sites[1]->z};
  out[3] = Doubles{sites[0]->species, sites[1]->species};
}

ETN_INLINE unsigned lanes_below(Doubles values, Doubles limit) {
  return (values[0] < limit[0] ? 1U : 0U) | (values[1] < limit[1] ? 2U : 0U);
}

ETN_INLINE int keep(const int* entries, int mask, unsigned kept, int* out) {
  int count = 0;
  for (int lane = 0; lane < 2; ++lane) {
    out[count] = entries[lane] & mask;
    count += static_cast<int>(kept >> lane & 1U);
  }
  return count;
}

template <class V>
ETN_INLINE V inverse(V x) {
  return Scalar<V>{1} / x;
}

template <class V>
ETN_INLINE V inverse_root(V x) {
  for (int lane = 0; lane < kWidth<V>; ++lane) x[lane] = std::sqrt(x[lane]);
  return inverse(x);
}

ETN_INLINE Floats narrow(Doubles low, Doubles high) {
  return Floats{static_cast<float>(low[0]), static_cast<float>(low[1]), static_cast<float>(high[0]),
                static_cast<float>(high[1])};
}

ETN_INLINE void widen(Floats x, Doubles* out) {
  out[0] = Doubles{x[0], x[1]};
  out[1] = Doubles{x[2], x[3]};
}

#endif

ETN_INLINE void widen(Doubles x, Doubles* out) { out[0] = x; }

// From one site in each lane to others. The differences are taken in double precision.
template <class V>
class SiteDifferences {
 public:
  ETN_INLINE SiteDifferences(const Site* sites, const int* origins) : sites_(sites) {
    for (int part = 0; part < kParts; ++part) {
      const Site* own[kPart];
      for (int lane = 0; lane < kPart; ++lane) own[lane] = sites + origins[part * kPart + lane];
      gather_sites(own, origins_[part]);
    }
  }

  // To the sites lists[lane][k]: three components, and their species.
  ETN_INLINE void get(const int* const* lists, int k, V* out) const {
    Doubles parts[kParts][4];
    ETN_UNROLL
    for (int part = 0; part < kParts; ++part) {
      const Site* others[kPart];
      ETN_UNROLL
      for (int lane = 0; lane < kPart; ++lane) {
        others[lane] = sites_ + static_cast<unsigned>(lists[part * kPart + lane][k]);
      }
      gather_sites(others, parts[part]);
      ETN_UNROLL
      for (int c = 0; c < 3; ++c) parts[part][c] -= origins_[part][c];
    }
    ETN_UNROLL
    for (int c = 0; c < 4; ++c) {
      if constexpr (kParts == 1) {
        out[c] = parts[0][c];
      } else {
        out[c] = narrow(parts[0][c], parts[1][c]);
      }
    }
  }

 private:
  static constexpr int kPart = kWidth<Doubles>;
  static constexpr int kParts = kWidth<V> / kPart;

  const Site* const sites_;
  Doubles origins_[kParts][4];
};

// For math/functions.h.
struct LaneRoots {
  template <class V>
  static ETN_INLINE V inverse_root(V x) {
    return ETN_TARGET::inverse_root(x);
  }
};

// In each lane, the two neighbouring numbers at rows[lane][offset].
template <class V>
ETN_INLINE void gather_pairs(const Scalar<V>* const* rows, int offset, V& first, V& second) {
  first = second = V{};
  ETN_UNROLL
  for (int lane = 0; lane < kWidth<V>; ++lane) {
    first[lane] = rows[lane][offset];
    second[lane] = rows[lane][offset + 1];
  }
}

}  // namespace etn::ETN_TARGET
