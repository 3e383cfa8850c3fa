// Real 3-j symbols and the norms of the harmonics (docs/conventions.md).
#pragma once

#include "etn/limits.h"

namespace etn {
namespace wigner {

constexpr double kPi = 3.14159265358979323846;

constexpr double absolute(double x) { return x < 0 ? -x : x; }
constexpr int absolute(int x) { return x < 0 ? -x : x; }
constexpr double alternating(int n) { return n % 2 == 0 ? 1.0 : -1.0; }

constexpr double factorial(int n) {
  double result = 1.0;
  for (int k = 2; k <= n; ++k) result *= k;
  return result;
}

constexpr double square_root(double x) {
  double scale = 1.0;
  for (; x > 4.0; x /= 4.0) scale *= 2.0;
  for (; x < 1.0; x *= 4.0) scale /= 2.0;
  double root = 1.5;
  for (int k = 0; k < 6; ++k) root = 0.5 * (root + x / root);
  return scale * root;
}

// Wigner's symbol, by Racah's sum. The l form a triangle and the m add up to zero.
constexpr double complex_3j(int l1, int l2, int l3, int m1, int m2, int m3) {
  double sum = 0.0;
  for (int k = 0; k <= l1 + l2 - l3; ++k) {
    const int n[] = {l1 - m1 - k, l2 + m2 - k, l3 - l2 + m1 + k, l3 - l1 - m2 + k};
    if (n[0] < 0 || n[1] < 0 || n[2] < 0 || n[3] < 0) continue;
    sum += alternating(k) / (factorial(k) * factorial(l1 + l2 - l3 - k) * factorial(n[0]) *
                             factorial(n[1]) * factorial(n[2]) * factorial(n[3]));
  }
  const double triangle = factorial(l1 + l2 - l3) * factorial(l1 - l2 + l3) *
                          factorial(l2 + l3 - l1) / factorial(l1 + l2 + l3 + 1);
  return alternating(l1 - l2 - m3) * sum *
         square_root(triangle * factorial(l1 + m1) * factorial(l1 - m1) * factorial(l2 + m2) *
                     factorial(l2 - m2) * factorial(l3 + m3) * factorial(l3 - m3));
}

// conj(U[m, mu]) for |mu| = |m|, less the factor i that it has for m < 0.
constexpr double basis_change(int m, int mu) {
  constexpr double kHalfRoot = 0.70710678118654752440;
  if (m == 0) return 1.0;
  if (mu > 0) return alternating(m) * kHalfRoot;
  return m > 0 ? kHalfRoot : -kHalfRoot;
}

constexpr double real_3j(int l1, int l2, int l3, int m1, int m2, int m3) {
  const int sines = (m1 < 0 ? 1 : 0) + (m2 < 0 ? 1 : 0) + (m3 < 0 ? 1 : 0);
  if ((sines + l1 + l2 + l3) % 2 != 0) return 0.0;
  double sum = 0.0;
  for (int s1 = m1 == 0 ? 1 : -1; s1 <= 1; s1 += 2) {
    for (int s2 = m2 == 0 ? 1 : -1; s2 <= 1; s2 += 2) {
      const int mu3 = -s1 * m1 - s2 * m2;
      if (absolute(mu3) != absolute(m3)) continue;
      sum += complex_3j(l1, l2, l3, s1 * m1, s2 * m2, mu3) * basis_change(m1, s1 * m1) *
             basis_change(m2, s2 * m2) * basis_change(m3, mu3);
    }
  }
  if (absolute(sum) < 1e-13) return 0.0;
  return sines >= 2 ? -sum : sum;
}

}  // namespace wigner

// The entries of a real 3-j symbol that are not zero, grouped by (a, b): each has at most two c.
// Indices count from 0. The values are divided by `scale`, their commonest magnitude, so that
// many become ±1 and need no multiplication.
struct CouplingTable {
  struct Entry {
    int a = 0;
    int b = 0;
    int count = 0;
    int c[2] = {};
    double value[2] = {};
  };
  Entry entries[(2 * kMaxL + 1) * (2 * kMaxL + 1)] = {};
  int size = 0;
  int terms = 0;
  double scale = 1.0;

  constexpr CouplingTable(int la, int lb, int lc) {
    for (int ma = -la; ma <= la; ++ma) {
      for (int mb = -lb; mb <= lb; ++mb) {
        Entry entry{ma + la, mb + lb};
        for (int mc = -lc; mc <= lc; ++mc) {
          const double value = wigner::real_3j(la, lb, lc, ma, mb, mc);
          if (value == 0.0) continue;
          entry.c[entry.count] = mc + lc;
          entry.value[entry.count++] = value;
        }
        if (entry.count > 0) entries[size++] = entry;
        terms += entry.count;
      }
    }
    rescale();
  }

 private:
  static constexpr bool same_magnitude(double x, double y) {
    return wigner::absolute(wigner::absolute(x) - wigner::absolute(y)) < 1e-13;
  }

  constexpr void rescale() {
    int most = 0;
    for (int i = 0; i < size; ++i) {
      int votes = 0;
      for (int j = i; j < size; ++j) {
        if (entries[j].count == 1 && same_magnitude(entries[i].value[0], entries[j].value[0])) {
          ++votes;
        }
      }
      if (votes > most) {
        most = votes;
        scale = wigner::absolute(entries[i].value[0]);
      }
    }
    // Magnitudes that differ by rounding alone are made equal, so that products can be shared.
    double seen[2 * (2 * kMaxL + 1) * (2 * kMaxL + 1) + 1] = {1.0};
    int n_seen = 1;
    for (int i = 0; i < size; ++i) {
      for (int k = 0; k < entries[i].count; ++k) {
        double& value = entries[i].value[k];
        int same = 0;
        while (same < n_seen && !same_magnitude(value / scale, seen[same])) ++same;
        if (same == n_seen) seen[n_seen++] = wigner::absolute(value / scale);
        value = value < 0 ? -seen[same] : seen[same];
      }
    }
  }
};

// Y[l, m] over the monic polynomial that math/harmonics.h computes in its place.
constexpr double harmonic_norm(int l, int m) {
  using wigner::factorial;
  m = wigner::absolute(m);
  double leading = factorial(2 * l) / (factorial(l) * factorial(l - m));
  for (int k = 0; k < l; ++k) leading /= 2.0;
  return leading * wigner::square_root((m == 0 ? 1.0 : 2.0) * (2 * l + 1) * factorial(l - m) /
                                       (4.0 * wigner::kPi * factorial(l + m)));
}

}  // namespace etn
