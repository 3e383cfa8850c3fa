// Sums bonds into features, and turns the adjoint of the features into a gradient on each bond.
#pragma once

#include "etn/math/harmonics.h"
#include "etn/md/radial.h"

namespace etn::ETN_TARGET {

template <class V>
struct Angular {
  // Adds `n_bonds` bonds to the features, still without the norms of the harmonics.
  template <int MaxL>
  struct Project {
    static void run(const Shell& shell, const V* record, int stride, int n_bonds, V* features) {
      const Channel* const channels = shell.channels.data();
      for (int k = 0; k < n_bonds; k += 2, record += 2 * stride) {
        const V* other = record + stride;
        const V envelopes[] = {record[kEnvelope], other[kEnvelope]};
        for (int c = 0, end = shell.first_channel[1]; c < end; ++c) {
          V& sum = features[channels[c].slot];
          sum = sum + envelopes[0] * record[kChannels + 2 * c] +
                envelopes[1] * other[kChannels + 2 * c];
        }
        const Harmonics<MaxL, V> first(record[0], record[1], record[2]);
        const Harmonics<MaxL, V> second(other[0], other[1], other[2]);
        add<1>(shell, first, second, record, other, features);
      }
    }

    template <int L>
    static ETN_INLINE void add(const Shell& shell, const Harmonics<MaxL, V>& first,
                               const Harmonics<MaxL, V>& second, const V* record, const V* other,
                               V* features) {
      if constexpr (L <= MaxL) {
        V y[2][2 * L + 1];
        first.template get<L>(y[0]);
        second.template get<L>(y[1]);
        int c = shell.first_channel[L];
        const int end = shell.first_channel[L + 1];
        do {
          const V radial[] = {record[kEnvelope] * record[kChannels + 2 * c],
                              other[kEnvelope] * other[kChannels + 2 * c]};
          V* sums = features + shell.channels[c].slot;
          ETN_UNROLL
          for (int m = 0; m <= 2 * L; ++m) {
            sums[m] = sums[m] + radial[0] * y[0][m] + radial[1] * y[1][m];
          }
        } while (++c < end);
        add<L + 1>(shell, first, second, record, other, features);
      }
    }
  };

  // Writes or accumulates the derivative by each bond vector, three vectors each. `adjoint`
  // includes the norms of the harmonics.
  template <int MaxL>
  struct Differentiate {
    // A projection is summed in parts on processors that would wait for one long sum. With
    // AVX-512, an addition costs as much as a multiply-add.
    static constexpr int kParts = kRegisters > 16 ? 1 : 2;

    struct Sums {
      V value;  // of the polynomials, weighted by adjoint and harmonic
      V slope;  // of their derivatives
      HarmonicGradient<MaxL, V> angular;
    };

    static void run(const Shell& shell, const V* record, int stride, int n_bonds, const V* adjoint,
                    V* gradients, bool accumulate) {
      for (int k = 0; k < n_bonds; ++k, record += stride, gradients += 3) {
        Sums sums;
        sums.value = sums.slope = V{};
        for (int c = 0, end = shell.first_channel[1]; c < end; ++c) {
          const V weight = adjoint[shell.channels[c].slot];
          sums.value += weight * record[kChannels + 2 * c];
          sums.slope += weight * record[kChannels + 2 * c + 1];
        }
        const V unit[] = {record[0], record[1], record[2]};
        const Harmonics<MaxL, V> harmonics(unit[0], unit[1], unit[2]);
        add<1>(shell, harmonics, record, adjoint, sums);
        V free[3];
        sums.angular.finish(harmonics, free);
        const V across = record[kEnvelope] * record[kInverseLength];
        const V along = record[kEnvelopeSlope] * sums.value + record[kVariableSlope] * sums.slope -
                        across * (free[0] * unit[0] + free[1] * unit[1] + free[2] * unit[2]);
        ETN_UNROLL
        for (int c = 0; c < 3; ++c)
          gradients[c] = (accumulate ? gradients[c] : V{}) + along * unit[c] + across * free[c];
      }
    }

    template <int L>
    static ETN_INLINE void add(const Shell& shell, const Harmonics<MaxL, V>& harmonics,
                               const V* record, const V* adjoint, Sums& sums) {
      if constexpr (L <= MaxL) {
        V y[2 * L + 1];
        harmonics.template get<L>(y);
        V weights[2 * L + 1] = {};
        int c = shell.first_channel[L];
        const int end = shell.first_channel[L + 1];
        do {
          const V* block = adjoint + shell.channels[c].slot;
          const V radial = record[kChannels + 2 * c];
          V parts[kParts];
          ETN_UNROLL
          for (int m = 0; m <= 2 * L; ++m) {
            const V by_feature = in_register(block[m]);
            V& part = parts[m % kParts];
            part = m < kParts ? by_feature * y[m] : part + by_feature * y[m];
            weights[m] += by_feature * radial;
          }
          const V projection = kParts == 1 ? parts[0] : parts[0] + parts[kParts - 1];
          sums.value += projection * radial;
          sums.slope += projection * record[kChannels + 2 * c + 1];
        } while (++c < end);
        sums.angular.template add<L>(harmonics, weights);
        add<L + 1>(shell, harmonics, record, adjoint, sums);
      }
    }
  };
};

// Multiplies the features, or their adjoints, by the norms of the harmonics.
template <class V>
void apply_norms(const Plan& plan, V* slots) {
  for (const double norm : plan.norms) *slots++ *= static_cast<Scalar<V>>(norm);
}

}  // namespace etn::ETN_TARGET
