// Sums bonds into features, and turns the adjoint of the features into a gradient on each bond.
#pragma once

#include "etn/math/harmonics.h"
#include "etn/md/radial.h"

namespace etn::ETN_TARGET {

// How many channels of each l have their radial functions in the records. Loops that walk by these
// counts compute their addresses, which is faster than to load them between stores.
struct DirectChannels {
  explicit DirectChannels(const Shell& shell) : first_sum(shell.first_sum[shell.n_moment_l]) {
    for (int l = shell.n_moment_l; l <= kMaxL; ++l) {
      counts[l] = shell.first_channel[l + 1] - shell.first_channel[l];
    }
  }

  int first_sum;
  int counts[kMaxL + 1] = {};  // at least 1 from l = 2 to the shell's largest
};

// The sums of a shell are its channels side by side, without the norms of the harmonics.
template <class V>
struct Angular {
  // Adds `n_bonds` bonds to the sums.
  template <int MaxL>
  struct Project {
    static void run(const DirectChannels& direct, const V* record, int stride, int n_bonds,
                    V* all_sums) {
      const DirectChannels channels = direct;
      for (int k = 0; k < n_bonds; k += 2, record += 2 * stride) {
        const V* other = record + stride;
        const V envelopes[] = {record[kEnvelope], other[kEnvelope]};
        const V* radial = record + kChannels;
        V* sums = all_sums + channels.first_sum;
        for (const V* end = sums + channels.counts[0]; sums != end; ++sums, radial += 2) {
          *sums = *sums + envelopes[0] * radial[0] + envelopes[1] * radial[stride];
        }
        const Harmonics<MaxL, V> first(record[0], record[1], record[2]);
        const Harmonics<MaxL, V> second(other[0], other[1], other[2]);
        add<1>(channels, first, second, record, stride, radial, sums);
      }
    }

    template <int L>
    static ETN_INLINE void add(const DirectChannels& channels, const Harmonics<MaxL, V>& first,
                               const Harmonics<MaxL, V>& second, const V* record, int stride,
                               const V* radial, V* sums) {
      if constexpr (L <= MaxL) {
        V y[2][2 * L + 1];
        first.template get<L>(y[0]);
        second.template get<L>(y[1]);
        for (int left = channels.counts[L]; L > 1 || left > 0;) {
          const V weights[] = {record[kEnvelope] * radial[0],
                               record[stride + kEnvelope] * radial[stride]};
          ETN_UNROLL
          for (int m = 0; m <= 2 * L; ++m) {
            sums[m] = sums[m] + weights[0] * y[0][m] + weights[1] * y[1][m];
          }
          sums += 2 * L + 1;
          radial += 2;
          if (--left == 0) break;
        }
        add<L + 1>(channels, first, second, record, stride, radial, sums);
      }
    }
  };

  // Writes or accumulates the derivative by each bond vector, three vectors each.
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

    static void run(const DirectChannels& direct, const V* record, int stride, int n_bonds,
                    const V* by_sums, V* gradients, bool accumulate) {
      const DirectChannels channels = direct;
      for (int k = 0; k < n_bonds; ++k, record += stride, gradients += 3) {
        Sums sums;
        sums.value = sums.slope = V{};
        const V* radial = record + kChannels;
        const V* block = by_sums + channels.first_sum;
        for (const V* end = block + channels.counts[0]; block != end; ++block, radial += 2) {
          sums.value += *block * radial[0];
          sums.slope += *block * radial[1];
        }
        const V unit[] = {record[0], record[1], record[2]};
        const Harmonics<MaxL, V> harmonics(unit[0], unit[1], unit[2]);
        add<1>(channels, harmonics, radial, block, sums);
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
    static ETN_INLINE void add(const DirectChannels& channels, const Harmonics<MaxL, V>& harmonics,
                               const V* radial, const V* block, Sums& sums) {
      if constexpr (L <= MaxL) {
        V y[2 * L + 1];
        harmonics.template get<L>(y);
        V weights[2 * L + 1] = {};
        for (int left = channels.counts[L]; L > 1 || left > 0;) {
          const V value = radial[0];
          V parts[kParts];
          ETN_UNROLL
          for (int m = 0; m <= 2 * L; ++m) {
            const V by_feature = in_register(block[m]);
            V& part = parts[m % kParts];
            part = m < kParts ? by_feature * y[m] : part + by_feature * y[m];
            weights[m] += by_feature * value;
          }
          const V projection = kParts == 1 ? parts[0] : parts[0] + parts[kParts - 1];
          sums.value += projection * value;
          sums.slope += projection * radial[1];
          block += 2 * L + 1;
          radial += 2;
          if (--left == 0) break;
        }
        sums.angular.template add<L>(harmonics, weights);
        add<L + 1>(channels, harmonics, radial, block, sums);
      }
    }
  };
};

}  // namespace etn::ETN_TARGET
