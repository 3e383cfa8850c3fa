// Operations on blocks of channels: mixing by a matrix, and outer products.
#pragma once

#include "etn/simd/vector.h"

namespace etn::ETN_TARGET {

template <class T>
struct MatrixView {
  const T* data;
  int n_out;
  int n_in;
  int out_stride;
  int in_stride;

  MatrixView transposed() const { return {data, n_in, n_out, in_stride, out_stride}; }
};

template <class V>
struct Blocks {
  using T = Scalar<V>;

  // out[n][m] = (add ? out[n][m] : 0) + sum over k of matrix[n][k] in[k][m]
  template <int L>
  struct Mixing {
    static constexpr int kSize = 2 * L + 1;
    // Output channels whose sums stay in registers together.
    static constexpr int kMost = std::clamp((kRegisters - 4 - kSize) / kSize, 1, 8);

    static void run(MatrixView<T> matrix, const V* in, V* out, bool add) {
      for (; matrix.n_out > kMost; matrix.n_out -= kMost) {
        rows<kMost>(matrix, in, out, add);
        matrix.data += kMost * matrix.out_stride;
        out += kMost * kSize;
      }
      last_rows<kMost>(matrix, in, out, add);
    }

    template <int N>
    static ETN_INLINE void last_rows(const MatrixView<T>& matrix, const V* in, V* out, bool add) {
      if (matrix.n_out == N) {
        rows<N>(matrix, in, out, add);
      } else if constexpr (N > 1) {
        last_rows<N - 1>(matrix, in, out, add);
      }
    }

    template <int N>
    static ETN_INLINE void rows(const MatrixView<T>& matrix, const V* in, V* out, bool add) {
      V sums[N * kSize];
      ETN_UNROLL
      for (int i = 0; i < N * kSize; ++i) sums[i] = add ? out[i] : V{};
      const T* column = matrix.data;
      int k = matrix.n_in;
      do {
        ETN_UNROLL
        for (int n = 0; n < N; ++n) {
          const V weight = splat<V>(column[n * matrix.out_stride]);
          ETN_UNROLL
          for (int m = 0; m < kSize; ++m) sums[n * kSize + m] += weight * in[m];
        }
        in += kSize;
        column += matrix.in_stride;
      } while (--k > 0);
      ETN_UNROLL
      for (int i = 0; i < N * kSize; ++i) out[i] = sums[i];
    }
  };

  static ETN_INLINE void mix(int l, const MatrixView<T>& matrix, const V* in, V* out, bool add) {
    for_l<Mixing>(l)(matrix, in, out, add);
  }

  // out[n][k] = (add ? out[n][k] : 0) + sum over m of left[n][m] right[k][m]
  template <int L>
  struct Outer {
    static void run(const V* left, int n_left, const V* right, int n_right, V* out, bool add) {
      constexpr int kSize = 2 * L + 1;
      for (int n = 0; n < n_left; ++n) {
        V row[kSize];
        ETN_UNROLL
        for (int m = 0; m < kSize; ++m) row[m] = left[n * kSize + m];
        for (int k = 0; k < n_right; ++k, ++out) {
          V sum = add ? *out : V{};
          ETN_UNROLL
          for (int m = 0; m < kSize; ++m) sum += row[m] * right[k * kSize + m];
          *out = sum;
        }
      }
    }
  };

  static ETN_INLINE void outer(int l, const V* left, int n_left, const V* right, int n_right,
                               V* out, bool add) {
    for_l<Outer>(l)(left, n_left, right, n_right, out, add);
  }
};

}  // namespace etn::ETN_TARGET
