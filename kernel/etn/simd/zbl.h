// The repulsion of math/core.h, with one bond in each lane.
#pragma once

#include "etn/math/core.h"
#include "etn/simd/intrinsics.h"

namespace etn::ETN_TARGET {

// e^x for x up to 0, to about 1e-14 of its value.
ETN_INLINE Doubles exponential(Doubles x) {
  using Bits = std::uint64_t __attribute__((vector_size(ETN_VECTOR_BYTES)));
  constexpr double kLog2 = 0.6931471805599453;
  constexpr double kRounder = 0x1.8p52;  // a sum with it has a whole number in its last bits
  constexpr double kLeast = -700.0;
  constexpr int kDegree = 11;
  x = x < kLeast ? splat<Doubles>(kLeast) : x;
  const Doubles rounded = x * (1.0 / kLog2) + kRounder;
  const Doubles rest = x - (rounded - kRounder) * kLog2;
  double coefficient = 1.0 / wigner::factorial(kDegree);
  Doubles series = splat<Doubles>(coefficient);
  ETN_UNROLL
  for (int k = kDegree; k > 0; --k) {
    coefficient *= k;
    series = series * rest + coefficient;
  }
  const Bits bits = load<Bits>(&series) + (load<Bits>(&rounded) << 52);
  return load<Doubles>(&bits);
}

inline void half_tapered_zbl(Doubles charge, Doubles screening, Doubles r, Doubles inverse_r,
                             Doubles start, Doubles end, Doubles& value, Doubles& slope) {
  Doubles sum{}, rate{};
  ETN_UNROLL
  for (int k = 0; k < 4; ++k) {
    const Doubles term = zbl_term(k).weight * exponential(-zbl_term(k).rate * (screening * r));
    sum += term;
    rate += zbl_term(k).rate * term;
  }
  const Doubles coulomb = 0.5 * charge * inverse_r;
  const Doubles inverse_width = inverse(end - start);
  Doubles v = (end - r) * inverse_width;  // 1 - h(w) is h(1 - w)
  v = v < 0.0 ? Doubles{} : v;
  v = v > 1.0 ? splat<Doubles>(1.0) : v;
  const Doubles taper = v * v * v * (10.0 + v * (6.0 * v - 15.0));
  const Doubles fall = 30.0 * v * v * (1.0 - v) * (1.0 - v) * inverse_width;
  value = coulomb * sum * taper;
  slope = -coulomb * ((rate * screening + sum * inverse_r) * taper + sum * fall);
}

}  // namespace etn::ETN_TARGET
