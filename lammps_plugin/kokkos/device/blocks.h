// Operations on the blocks of one atom: mixing by a matrix, and 3-j products.
#pragma once

#include <Kokkos_Macros.hpp>

#include "chunk.h"
#include "etn/math/coupling.h"
#include "program.h"

// There are some hundred routines; inlined into one kernel they would take far longer to compile.
#define ETN_ROUTINE KOKKOS_FUNCTION __attribute__((noinline))

namespace etn::kokkos {

template <class T>
struct Matrix {
  ETN_INLINE Matrix transposed() const { return {data, n_in, n_out, in_stride, out_stride}; }

  const T* data;
  int n_out;
  int n_in;
  int out_stride;
  int in_stride;
};

// out[n][m] = (add ? out[n][m] : 0) + sum over k of matrix[n][k] in[k][m]
template <int L>
struct Mixing {
  static constexpr int kSize = 2 * L + 1;
  static constexpr int kRows = L <= 3 ? 4 : 2;  // whose sums stay in registers together

  template <class T>
  ETN_ROUTINE static void run(Matrix<T> matrix, Column<T> in, Column<T> out, bool add) {
    for (int first = 0; first < matrix.n_out; first += kRows) {
      const int n_rows = matrix.n_out - first;
      const T* column = matrix.data + first * matrix.out_stride;
      T sums[kRows][kSize] = {};
      ETN_UNROLL
      for (int n = 0; n < kRows; ++n) {
        if (add && n < n_rows) (out + (first + n) * kSize).get(sums[n]);
      }
      for (int k = 0; k < matrix.n_in; ++k, column += matrix.in_stride) {
        T term[kSize];
        (in + k * kSize).get(term);
        ETN_UNROLL
        for (int n = 0; n < kRows; ++n) {
          const T weight = n < n_rows ? column[n * matrix.out_stride] : T{};
          ETN_UNROLL
          for (int m = 0; m < kSize; ++m) sums[n][m] += weight * term[m];
        }
      }
      ETN_UNROLL
      for (int n = 0; n < kRows; ++n) {
        if (n < n_rows) (out + (first + n) * kSize).set(sums[n]);
      }
    }
  }
};

// The pairs of channels that a step couples.
struct Operands {
  ETN_INLINE explicit Operands(const Step& step)
      : a(step.a), n_a(step.n_a), b(step.b), n_b(step.n_b), split(step.split), pairs(step.pairs) {}

  // Those of step.h, which a device cannot call.
  ETN_INLINE int first_partner(int i) const {
    return pairs == Pairs::kAll ? 0 : pairs == Pairs::kUpper ? i : i + 1;
  }
  ETN_INLINE int last_partner(int i) const {
    return i < split ? split : split == kDiagonal ? i + 1 : n_b;
  }

  int a, n_a, b, n_b, split;
  Pairs pairs;
};

template <int La, int Lb, int Lc>
struct Product {
  using Coupling = scalar::Coupling<La, Lb, Lc>;
  static constexpr int kA = 2 * La + 1;
  static constexpr int kB = 2 * Lb + 1;
  static constexpr int kC = 2 * Lc + 1;

  // Writes the terms.
  template <class T>
  ETN_ROUTINE static void run(Operands s, Column<T> value, Column<T> terms) {
    for (int i = 0; i < s.n_a; ++i) {
      T left[kA];
      (value + (s.a + i * kA)).get(left);
      for (int j = s.first_partner(i); j < s.last_partner(i); ++j, terms = terms + kC) {
        T right[kB];
        T term[kC] = {};
        (value + (s.b + j * kB)).get(right);
        Coupling::forward(left, right, term);
        terms.set(term);
      }
    }
  }

  // Carries the adjoints of the terms to both operands, which may be the same block.
  template <class T>
  ETN_ROUTINE static void run(Operands s, Column<T> value, Column<T> by_terms, Column<T> adjoint) {
    for (int i = 0; i < s.n_a; ++i) {
      T left[kA];
      T by_left[kA] = {};
      (value + (s.a + i * kA)).get(left);
      for (int j = s.first_partner(i); j < s.last_partner(i); ++j, by_terms = by_terms + kC) {
        T right[kB], by_right[kB], by_term[kC];
        (value + (s.b + j * kB)).get(right);
        (adjoint + (s.b + j * kB)).get(by_right);
        by_terms.get(by_term);
        Coupling::adjoint(left, right, by_term, by_left, by_right);
        (adjoint + (s.b + j * kB)).set(by_right);
      }
      ETN_UNROLL
      for (int m = 0; m < kA; ++m) adjoint[s.a + i * kA + m] += by_left[m];
    }
  }
};

// Calls the Product of a step, finding its angular momenta one after the other.
template <int La = 0, int Lb = La, int Lc = Lb - La, class... Arguments>
ETN_INLINE void product(const Step& step, const Arguments&... arguments) {
  if constexpr (Lb == La && Lc == 0 && La < kMaxL) {
    if (step.la > La) return product<La + 1>(step, arguments...);
  }
  if constexpr (Lc == Lb - La && Lb < kMaxL) {
    if (step.lb > Lb) return product<La, Lb + 1>(step, arguments...);
  }
  if constexpr (Lc < La + Lb && Lc < kMaxL) {
    if (step.lc > Lc) return product<La, Lb, Lc + 1>(step, arguments...);
  }
  Product<La, Lb, Lc>::run(Operands(step), arguments...);
}

}  // namespace etn::kokkos
