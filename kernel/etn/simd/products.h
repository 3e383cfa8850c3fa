// The loops over pairs of channels around each Coupling.
#pragma once

#include "etn/math/coupling.h"
#include "etn/simd/product_table.h"

namespace etn::ETN_TARGET {

template <class V, int La, int Lb, int Lc>
struct Product {
  static constexpr int kA = 2 * La + 1;
  static constexpr int kB = 2 * Lb + 1;
  static constexpr int kC = 2 * Lc + 1;

  static void forward(const Step& step, const V* a, const V* b, V* terms) {
    const Pairs pairs = step.pairs;
    const V* const last = b + step.n_b * kB;
    for (int i = 0, n = step.n_a; i < n; ++i, a += kA) {
      for (const V* right = b + first_partner(pairs, i) * kB; right < last; right += kB) {
        V term[kC] = {};
        Coupling<La, Lb, Lc>::forward(a, right, term);
        ETN_UNROLL
        for (int m = 0; m < kC; ++m) *terms++ = term[m];
      }
    }
  }

  static void adjoint(const Step& step, const V* a, const V* b, const V* by_terms, V* by_a,
                      V* by_b) {
    const Pairs pairs = step.pairs;
    const int last = step.n_b * kB;
    for (int i = 0, n = step.n_a; i < n; ++i, a += kA) {
      V by_left[kA] = {};  // apart from by_a, which may be by_b
      for (int j = first_partner(pairs, i) * kB; j < last; j += kB, by_terms += kC) {
        Coupling<La, Lb, Lc>::adjoint(a, b + j, by_terms, by_left, by_b + j);
      }
      ETN_UNROLL
      for (int m = 0; m < kA; ++m) *by_a++ += by_left[m];
    }
  }
};

template <class V, int La, int Lb, int Lc>
constexpr ProductRoutines<V> product_routines() {
  if constexpr (La <= Lb && Lb - La <= Lc && Lc <= La + Lb) {
    return {&Product<V, La, Lb, Lc>::forward, &Product<V, La, Lb, Lc>::adjoint};
  } else {
    return {nullptr, nullptr};
  }
}

template <class V,
          class = std::make_integer_sequence<int, kProductSide * kProductSide * kProductSide>>
struct AllProducts;

template <class V, int... I>
struct AllProducts<V, std::integer_sequence<int, I...>> {
  static constexpr ProductRoutines<V> kTable[] = {
      product_routines<V, I / kProductSide / kProductSide, I / kProductSide % kProductSide,
                       I % kProductSide>()...};
};

// One source file per instruction set includes this.
// NOLINTBEGIN(misc-definitions-in-headers)
const ProductRoutines<Doubles>* const kDoubleProducts = AllProducts<Doubles>::kTable;
const ProductRoutines<Floats>* const kFloatProducts = AllProducts<Floats>::kTable;
// NOLINTEND(misc-definitions-in-headers)

}  // namespace etn::ETN_TARGET
