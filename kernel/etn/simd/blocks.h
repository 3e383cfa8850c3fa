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
    static constexpr int kMost = kRegisters > 16
                                     ? std::clamp((kRegisters - 4 - kSize) / kSize, 1, 8)
                                 : L == 0 ? 8
                                          : 4;

    static void run(const MatrixView<T>& matrix, const V* in, V* out, bool add) {
      const T* row = matrix.data;
      int n = matrix.n_out;
      for (; n > kMost; n -= kMost, row += kMost * matrix.out_stride, out += kMost * kSize) {
        tiles<kMost>(matrix, row, in, out, add);
      }
      last_rows<kMost>(n, matrix, row, in, out, add);
    }

    template <int N>
    static ETN_INLINE void last_rows(int n, const MatrixView<T>& matrix, const T* row, const V* in,
                                     V* out, bool add) {
      if (n == N) {
        tiles<N>(matrix, row, in, out, add);
      } else if constexpr (N > 1) {
        last_rows<N - 1>(n, matrix, row, in, out, add);
      }
    }

    // The last `Left` components of N channels, in as few equal tiles as the registers allow.
    template <int N, int Left = kSize>
    static ETN_INLINE void tiles(const MatrixView<T>& matrix, const T* row, const V* in, V* out,
                                 bool add) {
      constexpr int kWidest = (kRegisters - 3) / N;
      constexpr int kTiles = (Left + kWidest - 1) / kWidest;
      constexpr int kNow = (Left + kTiles - 1) / kTiles;
      tile<N, kNow>(matrix, row, in, out, add);
      if constexpr (kTiles > 1) tiles<N, Left - kNow>(matrix, row, in + kNow, out + kNow, add);
    }

    template <int N, int M>
    static ETN_INLINE void tile(const MatrixView<T>& matrix, const T* column, const V* in, V* out,
                                bool add) {
      const std::ptrdiff_t out_stride = matrix.out_stride;
      const std::ptrdiff_t in_stride = matrix.in_stride;
      V sums[N * M];
      ETN_UNROLL
      for (int i = 0; i < N * M; ++i) sums[i] = add ? out[i / M * kSize + i % M] : V{};
      int k = matrix.n_in;
      do {
        // The shorter side of the tile stays in registers, and the longer one passes through one.
        if constexpr (M <= N) {
          V terms[M];
          ETN_UNROLL
          for (int m = 0; m < M; ++m) terms[m] = in_register(in[m]);
          ETN_UNROLL
          for (int i = 0; i < N * M; ++i)
            sums[i] += splat<V>(column[i / M * out_stride]) * terms[i % M];
        } else {
          ETN_UNROLL
          for (int m = 0; m < M; ++m) {
            const V term = N > 1 ? in_register(in[m]) : in[m];
            ETN_UNROLL
            for (int n = 0; n < N; ++n) sums[n * M + m] += splat<V>(column[n * out_stride]) * term;
          }
        }
        in += kSize;
        column += in_stride;
      } while (--k > 0);
      ETN_UNROLL
      for (int i = 0; i < N * M; ++i) out[i / M * kSize + i % M] = sums[i];
    }
  };

  static ETN_INLINE void mix(int l, const MatrixView<T>& matrix, const V* in, V* out, bool add) {
    for_l<Mixing>(l)(matrix, in, out, add);
  }

  // The operands of one outer product.
  struct Factors {
    const V* left;
    const V* right;
  };

  // out[n][k] = (add ? out[n][k] : 0) + sum over `products` and m of left[n][m] right[k][m]
  struct Outer {
    static constexpr int kRows = 3;
    static constexpr int kColumns = 4;

    void run(int n_left, V* out) const {
      int n = 0;
      for (; n + kRows <= n_left; n += kRows) rows<kRows>(n, out);
      if (n_left - n == 2) rows<2>(n, out);
      if (n_left - n == 1) rows<1>(n, out);
    }

    template <int N>
    ETN_INLINE void rows(int n, V* out) const {
      int k = 0;
      for (; k + kColumns <= n_right; k += kColumns) tile<N, kColumns>(n, k, out);
      if (n_right - k == 3) tile<N, 3>(n, k, out);
      if (n_right - k == 2) tile<N, 2>(n, k, out);
      if (n_right - k == 1) tile<N, 1>(n, k, out);
    }

    template <int N, int K>
    ETN_INLINE void tile(int n, int k, V* out) const {
      const std::ptrdiff_t width = n_right;
      const std::ptrdiff_t depth = 2 * l + 1;
      out += n * width + k;
      V sums[N * K];
      ETN_UNROLL
      for (int i = 0; i < N * K; ++i) sums[i] = add ? out[i / K * width + i % K] : V{};
      for (int p = 0; p < n_products; ++p) {
        const V* left = products[p].left + n * depth;
        const V* right = products[p].right + k * depth;
        const V* const end = left + depth;
        do {
          ETN_UNROLL
          for (int column = 0; column < K; ++column) {
            const V factor = in_register(right[column * depth]);
            ETN_UNROLL
            for (int row = 0; row < N; ++row) sums[row * K + column] += left[row * depth] * factor;
          }
          ++right;
        } while (++left != end);
      }
      ETN_UNROLL
      for (int i = 0; i < N * K; ++i) out[i / K * width + i % K] = sums[i];
    }

    int l;
    int n_right;
    bool add;
    int n_products;
    Factors products[2];
  };

  // The second product is left out if its `left` is null.
  static ETN_INLINE void outer(int l, int n_left, int n_right, V* out, bool add, Factors first,
                               Factors second = {}) {
    Outer{l, n_right, add, second.left != nullptr ? 2 : 1, {first, second}}.run(n_left, out);
  }
};

}  // namespace etn::ETN_TARGET
