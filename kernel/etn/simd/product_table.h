// The 3-j products of blocks, by (la, lb, lc). They take long to compile, so products.h, which
// defines them, has a source file of its own.
#pragma once

#include "etn/simd/types.h"

namespace etn::ETN_TARGET {

template <class V>
struct ProductRoutines {
  void (*forward)(const Step&, const V* a, const V* b, V* terms);
  void (*adjoint)(const Step&, const V* a, const V* b, const V* by_terms, V* by_a, V* by_b);
  // The same for Move::Kind::kPremixed. They add to `out` and `by_b`, and set `by_a`.
  void (*contract)(const Step&, const V* a, const V* b, V* out);
  void (*contract_adjoint)(const Step&, const V* a, const V* b, const V* by_out, V* by_a, V* by_b);
};

constexpr int kProductSide = kMaxL + 1;
extern const ProductRoutines<Doubles>* const kDoubleProducts;
extern const ProductRoutines<Floats>* const kFloatProducts;

template <class V>
ETN_INLINE const ProductRoutines<V>& product(const Step& step) {
  const int index = (step.la * kProductSide + step.lb) * kProductSide + step.lc;
  if constexpr (std::is_same_v<V, Doubles>) {
    return kDoubleProducts[index];
  } else {
    return kFloatProducts[index];
  }
}

}  // namespace etn::ETN_TARGET
