// The loops over pairs of channels around each Coupling.
#pragma once

#include "etn/math/coupling.h"
#include "etn/simd/product_table.h"

namespace etn::ETN_TARGET {

// Operations on the components of one channel. They are not loops, because the compiler unrolls
// those too late to keep a channel in registers.
template <class V, int L, class = std::make_integer_sequence<int, 2 * L + 1>>
struct Components;

template <class V, int L, int... M>
struct Components<V, L, std::integer_sequence<int, M...>> {
  // Adding to -0 changes no number, so the compiler may leave the first addition out.
  static ETN_INLINE void start(V* sums) { ((sums[M] = -V{}), ...); }
  static ETN_INLINE void copy(const V* in, V* out) { ((out[M] = in[M]), ...); }
  static ETN_INLINE void add(const V* in, V* out) { ((out[M] += in[M]), ...); }
};

template <class V, int La, int Lb, int Lc>
struct Product {
  static constexpr int kA = 2 * La + 1;
  static constexpr int kB = 2 * Lb + 1;
  static constexpr int kC = 2 * Lc + 1;
  static constexpr bool kHasSquare = La == Lb && Lc % 2 == 0 && La > 1;
  using Routines = Coupling<La, Lb, Lc>;

  static void forward(const Step& step, const V* a, const V* b, V* terms) {
    const Pairs pairs = step.pairs;
    for (int i = 0, n = step.n_a; i < n; ++i, a += kA) {
      const V* const last = b + last_partner(step.split, i, step.n_b) * kB;
      const V* right = b + first_partner(pairs, i) * kB;
      V term[kC];
      if constexpr (kHasSquare) {
        if (right == a) {
          Components<V, Lc>::start(term);
          Routines::square(a, term);
          Components<V, Lc>::copy(term, terms);
          right += kB;
          terms += kC;
        }
      }
      for (; right < last; right += kB, terms += kC) {
        Components<V, Lc>::start(term);
        Routines::forward(a, right, term);
        Components<V, Lc>::copy(term, terms);
      }
    }
  }

  static void adjoint(const Step& step, const V* a, const V* b, const V* by_terms, V* by_a,
                      V* by_b) {
    const Pairs pairs = step.pairs;
    for (int i = 0, n = step.n_a; i < n; ++i, a += kA, by_a += kA) {
      const int last = last_partner(step.split, i, step.n_b) * kB;
      V by_left[kA];  // apart from by_a, which may be by_b
      Components<V, La>::start(by_left);
      int j = first_partner(pairs, i) * kB;
      if constexpr (kHasSquare) {
        if (b + j == a) {
          Routines::square_adjoint(a, by_terms, by_left);
          j += kB;
          by_terms += kC;
        }
      }
      for (; j < last; j += kB, by_terms += kC) {
        Routines::adjoint(a, b + j, by_terms, by_left, by_b + j);
      }
      Components<V, La>::add(by_left, by_a);
    }
  }

  static void contract(const Step& step, const V* a, const V* b, V* out) {
    const V* const last = b + step.n_b * kB;
    for (int n = step.n_a; n > 0; --n, out += kC) {
      V sum[kC];
      Components<V, Lc>::copy(out, sum);
      for (const V* right = b; right < last; right += kB, a += kA) Routines::forward(a, right, sum);
      Components<V, Lc>::copy(sum, out);
    }
  }

  static void contract_adjoint(const Step& step, const V* a, const V* b, const V* by_out, V* by_a,
                               V* by_b) {
    const int last = step.n_b * kB;
    for (int n = step.n_a; n > 0; --n, by_out += kC) {
      for (int j = 0; j < last; j += kB, a += kA, by_a += kA) {
        V by_left[kA];
        Components<V, La>::start(by_left);
        Routines::adjoint(a, b + j, by_out, by_left, by_b + j);
        Components<V, La>::copy(by_left, by_a);
      }
    }
  }
};

template <class V, int La, int Lb, int Lc>
constexpr ProductRoutines<V> product_routines() {
  using Own = Product<V, La, Lb, Lc>;
  if constexpr (La > Lb || Lb - La > Lc || Lc > La + Lb) {
    return {};
  } else if constexpr (La > kLargestPremixedL) {
    return {&Own::forward, &Own::adjoint, nullptr, nullptr};
  } else {
    return {&Own::forward, &Own::adjoint, &Own::contract, &Own::contract_adjoint};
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
