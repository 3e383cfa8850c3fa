// The channels of l = 0 and l = 1 of a model with one species, without their radial functions.
//
// Those are sums of the powers y^k and x y^k of Horner's form (math/radial.h). So the bonds are
// summed into moments of these powers, and the coefficients enter once for each atom. On the way
// back, all channels of a harmonic become one polynomial with other coefficients in each lane.
#pragma once

#include "etn/md/bonds.h"
#include "etn/simd/blocks.h"

namespace etn::ETN_TARGET {

template <class V>
class Moments {
 public:
  using T = Scalar<V>;

  Moments(const Shell& shell, const RadialTable<T>& table) : shell_(shell), table_(table) {
    for (int l = 0; l < shell.n_moment_l; ++l) {
      for (int c = shell.first_channel[l]; c < shell.first_channel[l + 1]; ++c) {
        levels_[l] = std::max(levels_[l], horner_levels(shell.channels[c].n_radial));
      }
    }
  }

  // Sets the sums of these channels.
  void sum(const V* record, int stride, int n_bonds, V* sums) const {
    V moments[2][kMost];
    if (levels_[0] > 0) for_l<Sum>(levels_[0])(record, stride, n_bonds, kNoAxis, 1, moments[0]);
    for (int m = 0; m < 3 && levels_[1] > 0; ++m) {
      for_l<Sum>(levels_[1])(record, stride, n_bonds, kAxis[m], 3, moments[1] + m);
    }
    for_each_run([&](int l, const MatrixView<T>& matrix, int first_moment, int first_sum) {
      Blocks<V>::mix(l, matrix, moments[l] + first_moment, sums + first_sum, false);
    });
  }

  // As Angular::Differentiate does for the other channels.
  void differentiate(const V* record, int stride, int n_bonds, const V* by_sums, V* gradients,
                     bool accumulate) const {
    V by_moments[2][kMost];
    for (int l = 0; l < 2; ++l) clear(by_moments[l], 2 * levels_[l] * (2 * l + 1));
    for_each_run([&](int l, const MatrixView<T>& matrix, int first_moment, int first_sum) {
      Blocks<V>::mix(l, matrix.transposed(), by_sums + first_sum, by_moments[l] + first_moment,
                     true);
    });
    for (int k = 0; k < n_bonds; ++k, record += stride, gradients += 3) {
      const V x = record[kVariable];
      const V y = (x + x) * x - T{1};
      V value, slope;
      evaluate<1>(by_moments[0], levels_[0], x, y, &value, &slope);
      V free[3] = {};  // the gradient by the direction
      V along{};
      if (levels_[1] > 0) {
        V values[3], slopes[3];
        evaluate<3>(by_moments[1], levels_[1], x, y, values, slopes);
        const V across = record[kEnvelope] * record[kInverseLength];
        V projection{};
        ETN_UNROLL
        for (int m = 0; m < 3; ++m) {
          projection += values[m] * record[kDirection + kAxis[m]];
          slope += slopes[m] * record[kDirection + kAxis[m]];
          free[kAxis[m]] = across * values[m];
        }
        value += projection;
        along = -across * projection;
      }
      along += record[kEnvelopeSlope] * value + record[kVariableSlope] * slope;
      ETN_UNROLL
      for (int c = 0; c < 3; ++c) {
        const V gradient = free[c] + along * record[kDirection + c];
        gradients[c] = accumulate ? gradients[c] + gradient : gradient;
      }
    }
  }

 private:
  // The moments of one l are [power][m], with the powers in the order of a RadialTable's rows.
  static constexpr int kMost = 3 * kMaxMomentRadial;
  static constexpr int kAxis[] = {1, 2, 0};  // of each harmonic of l = 1
  static constexpr int kNoAxis = -1;
  static_assert(horner_levels(kMaxMomentRadial) <= kMaxL,
                "for_l() picks the routine by its levels");

  // The moments of one harmonic, which is 1 or a component of the direction.
  template <int Levels>
  struct Sum {
    static void run(const V* record, int stride, int n_bonds, int axis, int spacing, V* out) {
      V sums[2 * Levels + 1] = {};
      for (int k = 0; k < n_bonds; ++k, record += stride) {
        const V x = record[kVariable];
        const V y = (x + x) * x - T{1};
        V power = record[kEnvelope];
        if (axis != kNoAxis) power *= record[kDirection + axis];
        ETN_UNROLL
        for (int level = Levels - 1; level >= 0; --level) {
          sums[2 * level] += power;
          sums[2 * level + 1] += power * x;
          power = in_register(power * y);
        }
      }
      ETN_UNROLL
      for (int k = 0; k < 2 * Levels; ++k) out[k * spacing] = sums[k];
    }
  };

  // N polynomials, and their derivatives by x.
  template <int N>
  static ETN_INLINE void evaluate(const V* c, int levels, V x, V y, V* values, V* slopes) {
    const V* const end = c + 2 * N * levels;
    Horner<V> horner[N];
    ETN_UNROLL
    for (int m = 0; m < N; ++m) horner[m].start(y, c[m], c[N + m], c[2 * N + m], c[3 * N + m]);
    for (c += 4 * N; c < end; c += 2 * N) {
      ETN_UNROLL
      for (int m = 0; m < N; ++m) horner[m].step(y, c[m], c[N + m]);
    }
    ETN_UNROLL
    for (int m = 0; m < N; ++m) {
      values[m] = horner[m].value(x);
      slopes[m] = horner[m].derivative(x, T{4} * x);
    }
  }

  // Calls visit(l, coefficients, first moment, first sum) for each run of channels of one degree.
  template <class Visit>
  void for_each_run(Visit visit) const {
    const T* coefficients = table_.rows.data();
    for (int l = 0, c = 0, first_sum = 0; l < shell_.n_moment_l; ++l) {
      while (c < shell_.first_channel[l + 1]) {
        const int n_radial = shell_.channels[c].n_radial;
        int n = 0;
        for (; c < shell_.first_channel[l + 1] && shell_.channels[c].n_radial == n_radial; ++c) ++n;
        const int size = 2 * horner_levels(n_radial);
        visit(l, MatrixView<T>{coefficients, n, size, size, 1},
              (2 * levels_[l] - size) * (2 * l + 1), first_sum);
        coefficients += n * size;
        first_sum += n * (2 * l + 1);
      }
    }
  }

  const Shell& shell_;
  const RadialTable<T>& table_;
  int levels_[2] = {};  // by l; 0 if it has no moments
};

}  // namespace etn::ETN_TARGET
