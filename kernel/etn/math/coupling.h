// One straight-line routine per (la, lb, lc) for the 3-j product of two channels, and its adjoint.
#pragma once

#include <utility>

#include "etn/math/common.h"
#include "etn/wigner.h"

namespace etn::ETN_TARGET {

template <int La, int Lb, int Lc>
class Coupling {
 public:
  // c[k] += sum of table[i, j, k] a[i] b[j]
  template <class V>
  static ETN_INLINE void forward(const V* a, const V* b, V* c) {
    forward(a, b, c, std::make_integer_sequence<int, kTable.size>{});
  }

  // Adds the gradients by a and by b of the sum of table[i, j, k] a[i] b[j] c[k].
  template <class V>
  static ETN_INLINE void adjoint(const V* a, const V* b, const V* c, V* by_a, V* by_b) {
    adjoint(a, b, c, by_a, by_b, std::make_integer_sequence<int, kTable.size>{});
  }

 private:
  static constexpr CouplingTable kTable{La, Lb, Lc};

  template <class V, int... I>
  static ETN_INLINE void forward(const V* a, const V* b, V* c,
                                 std::integer_sequence<int, I...> /*entries*/) {
    (forward_entry<I>(a, b, c), ...);
  }

  template <class V, int... I>
  static ETN_INLINE void adjoint(const V* a, const V* b, const V* c, V* by_a, V* by_b,
                                 std::integer_sequence<int, I...> /*entries*/) {
    (adjoint_entry<I>(a, b, c, by_a, by_b), ...);
  }

  template <int I, class V>
  static ETN_INLINE void forward_entry(const V* a, const V* b, V* c) {
    constexpr CouplingTable::Entry kEntry = kTable.entries[I];
    const V product = a[kEntry.a] * b[kEntry.b];
    c[kEntry.c[0]] += static_cast<Scalar<V>>(kEntry.value[0]) * product;
    if constexpr (kEntry.count == 2) {
      c[kEntry.c[1]] += static_cast<Scalar<V>>(kEntry.value[1]) * product;
    }
  }

  template <int I, class V>
  static ETN_INLINE void adjoint_entry(const V* a, const V* b, const V* c, V* by_a, V* by_b) {
    constexpr CouplingTable::Entry kEntry = kTable.entries[I];
    V weight = static_cast<Scalar<V>>(kEntry.value[0]) * c[kEntry.c[0]];
    if constexpr (kEntry.count == 2) {
      weight += static_cast<Scalar<V>>(kEntry.value[1]) * c[kEntry.c[1]];
    }
    by_a[kEntry.a] += weight * b[kEntry.b];
    by_b[kEntry.b] += weight * a[kEntry.a];
  }
};

}  // namespace etn::ETN_TARGET
