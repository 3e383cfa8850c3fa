// Sums bonds into features.
#pragma once

#include "etn/math/harmonics.h"
#include "etn/md/bonds/radial.h"

namespace etn::ETN_TARGET {

// How many channels of each l have their radial functions in the records. Loops that walk by these
// counts compute their addresses, which is faster than to load them between stores.
struct DirectChannels {
  DirectChannels(const Shell& shell, int n_moment_l) : first_sum(shell.first_sum[n_moment_l]) {
    for (int l = n_moment_l; l <= kMaxL; ++l) {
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
};

}  // namespace etn::ETN_TARGET
