// For fitting: the sums of Y[l, m] Q_a over the bonds of each kind, before any parameter
// enters, and how they change when the bonds do. The features are linear in these.
#pragma once

#include "etn/math/harmonics.h"
#include "etn/math/radial.h"
#include "etn/training/bond_lists.h"

namespace etn::ETN_TARGET {

// The density of one kind of bond is [l][a][m].
struct DensityLayout {
  explicit DensityLayout(const Shell& shell) {
    for (int l = 0; l <= shell.max_l; ++l) {
      for (int c = shell.first_channel[l]; c < shell.first_channel[l + 1]; ++c) {
        n_radial[l] = std::max(n_radial[l], shell.channels[c].n_radial);
      }
      most_radial = std::max(most_radial, n_radial[l]);
      first[l] = size;
      size += n_radial[l] * (2 * l + 1);
    }
  }

  int n_radial[kMaxL + 1] = {};
  int first[kMaxL + 1] = {};
  int most_radial = 0;
  int size = 0;
};

template <class V>
struct Density {
  using T = Scalar<V>;

  // Sets `values` and `changes`, either of which may be null, from `count` records of BondLists.
  template <int MaxL>
  struct Sum {
    static void run(const DensityLayout& layout, const RadialBasis<T>& basis, const V* bond,
                    int count, V* values, V* changes) {
      if (values != nullptr) clear(values, layout.size);
      if (changes != nullptr) clear(changes, layout.size);
      for (int k = 0; k < count; ++k, bond += kListedSize) {
        const V* r = bond + kVector;
        const V* d = bond + kChange;
        const V squared = r[0] * r[0] + r[1] * r[1] + r[2] * r[2];
        const V inverse_r = inverse_root(squared);
        const V stretch = (r[0] * d[0] + r[1] * d[1] + r[2] * d[2]) * inverse_r;
        Dual<V> unit[3];
        ETN_UNROLL
        for (int c = 0; c < 3; ++c) {
          unit[c].value = r[c] * inverse_r;
          unit[c].change = (d[c] - unit[c].value * stretch) * inverse_r;
        }
        Dual<V> x, envelope;
        basis.variable(inverse_r, inverse(inverse_r + basis.warp), x.value, x.change);
        basis.envelope(squared, squared * inverse_r, envelope.value, envelope.change);
        x.change *= stretch;
        envelope = {envelope.value * bond[kWeight], envelope.change * (stretch * bond[kWeight])};
        Dual<V> q[kMaxRadial];
        chebyshev(x, envelope, layout.most_radial, q);
        add<0>(layout, Harmonics<MaxL, Dual<V>>(unit[0], unit[1], unit[2]), q, values, changes);
      }
      if (values != nullptr) apply_norms(layout, values);
      if (changes != nullptr) apply_norms(layout, changes);
    }

    template <int L>
    static ETN_INLINE void add(const DensityLayout& layout,
                               const Harmonics<MaxL, Dual<V>>& harmonics, const Dual<V>* q,
                               V* values, V* changes) {
      constexpr int kSize = 2 * L + 1;
      Dual<V> y[kSize];
      if constexpr (L == 0) {
        y[0] = {splat<V>(1), V{}};
      } else {
        harmonics.template get<L>(y);
      }
      const int n = layout.n_radial[L];
      for (int a = 0; values != nullptr && a < n; ++a) {
        V* sums = values + layout.first[L] + a * kSize;
        const V radial = q[a].value;
        ETN_UNROLL
        for (int m = 0; m < kSize; ++m) sums[m] += radial * y[m].value;
      }
      for (int a = 0; changes != nullptr && a < n; ++a) {
        V* sums = changes + layout.first[L] + a * kSize;
        const Dual<V> radial = q[a];
        ETN_UNROLL
        for (int m = 0; m < kSize; ++m) {
          sums[m] = sums[m] + radial.value * y[m].change + radial.change * y[m].value;
        }
      }
      if constexpr (L < MaxL) add<L + 1>(layout, harmonics, q, values, changes);
    }

    static void apply_norms(const DensityLayout& layout, V* sums) {
      for (int l = 0; l <= MaxL; ++l) {
        for (int a = 0; a < layout.n_radial[l]; ++a) {
          for (int m = 0; m <= 2 * l; ++m) *sums++ *= static_cast<T>(kNorms.values[l * l + m]);
        }
      }
    }
  };
};

}  // namespace etn::ETN_TARGET
