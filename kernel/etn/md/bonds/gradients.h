// Turns the adjoint of a shell's features into a gradient on each bond.
//
// For one atom, the adjoint of a channel weighs its harmonics into one homogeneous polynomial f of
// degree l. The gradient of that is a sum of harmonics of degree l - 1, whose coefficients are
// found once for all bonds. And f itself is the gradient's part along the bond, over l.
#pragma once

#include "etn/md/bonds/angular.h"
#include "etn/md/bonds/moments.h"

namespace etn::ETN_TARGET {

template <class V>
struct Gradients {
  using T = Scalar<V>;

  static constexpr int n_coefficients(int l) { return l == 0 ? 1 : 3 * (2 * l - 1); }

  // For the channels of one l: the coefficients [harmonic][axis] of grad f / l, or f itself for
  // l = 0. Returns their end.
  template <int L>
  struct Expand {
    static V* run(const Channel* channel, int n, const V* adjoint, V* out) {
      for (; n > 0; --n, ++channel, out += n_coefficients(L)) {
        const V* in = adjoint + channel->slot + L;
        if constexpr (L == 0) {
          out[0] = static_cast<T>(kNorms.values[0]) * in[0];
        } else {
          ETN_UNROLL
          for (int m = 0; m < L; ++m) expand(m, in, out + 3 * (L - 1));
        }
      }
      return out;
    }

    // The coefficients of the harmonics m and -m. `in` and `out` point to those of 0.
    static ETN_INLINE void expand(int m, const V* in, V* out) {
      const auto factor = [](int order, double ladder) {
        return static_cast<T>(kNorms.values[L * L + L + order] * ladder / (L * (2 * L - 1)));
      };
      const T level = factor(m, (L - m) * (L + m));
      const T down = factor(m + 1, 0.5 * (L + m + 1) * (L + m));
      V cosine[] = {down * in[m + 1], down * in[-m - 1], level * in[m]};
      V sine[] = {cosine[1], -cosine[0], level * in[-m]};
      if (m > 0) {
        const T up = factor(m - 1, (m == 1 ? 1.0 : 0.5) * (L - m + 1) * (L - m));
        cosine[0] -= up * in[m - 1];
        sine[1] -= up * in[m - 1];
        if (m > 1) {
          cosine[1] += up * in[1 - m];
          sine[0] -= up * in[1 - m];
        }
      }
      ETN_UNROLL
      for (int c = 0; c < 3; ++c) {
        if (m > 0) out[c - 3 * m] = sine[c];
        out[c + 3 * m] = cosine[c];
      }
    }
  };

  // Writes or accumulates the derivative by each bond vector, three vectors each.
  template <int MaxL>
  struct Differentiate {
    static void run(const DirectChannels& direct, const V* coefficients,
                    const MomentAdjoints<V>& moments, const V* record, int stride, int n_bonds,
                    V* gradients, bool accumulate) {
      const DirectChannels channels = direct;
      for (int k = 0; k < n_bonds; ++k, record += stride, gradients += 3) {
        BondSums<V> sums = moments.at(record);
        const V* radial = record + kChannels;
        const V* block = coefficients;
        for (const V* end = block + channels.counts[0]; block != end; ++block, radial += 2) {
          sums.value += *block * radial[0];
          sums.slope += *block * radial[1];
        }
        V earlier[3] = {-V{}, -V{}, -V{}};  // the sum of BondSums::values before each l > 1
        const Harmonics<std::max(MaxL - 1, 0), V> harmonics(record[0], record[1], record[2]);
        add<1>(channels, harmonics, radial, block, sums, earlier);
        const V across = record[kEnvelope] * record[kInverseLength];
        constexpr int kAxes = MaxL > 0 ? 3 : 0;
        V free[3];  // the gradient by the direction
        V inwards = -V{};
        ETN_UNROLL
        for (int c = 0; c < kAxes; ++c) {
          free[c] = across * (static_cast<T>(MaxL) * sums.values[c] - earlier[c]);
          inwards += free[c] * record[kDirection + c];
          sums.value += sums.values[c] * record[kDirection + c];
          sums.slope += sums.slopes[c] * record[kDirection + c];
        }
        const V along =
            record[kEnvelopeSlope] * sums.value - inwards + record[kVariableSlope] * sums.slope;
        ETN_UNROLL
        for (int c = 0; c < 3; ++c) {
          const V gradient = along * record[kDirection + c] + (MaxL > 0 ? free[c] : -V{});
          gradients[c] = accumulate ? gradients[c] + gradient : gradient;
        }
      }
    }

    template <int L, class Lower>
    static ETN_INLINE void add(const DirectChannels& channels, const Lower& harmonics,
                               const V* radial, const V* block, BondSums<V>& sums, V* earlier) {
      if constexpr (L <= MaxL) {
        constexpr int kSize = n_coefficients(L);
        V y[2 * L - 1] = {splat<V>(1)};
        if constexpr (L > 1) {
          harmonics.template get<L - 1>(y);
          ETN_UNROLL
          for (int c = 0; c < 3; ++c) earlier[c] += sums.values[c];
        }
        for (int left = channels.counts[L]; L > 1 || left > 0;) {
          V gradient[] = {block[0] * y[0], block[1] * y[0], block[2] * y[0]};
          ETN_UNROLL
          for (int i = 3; i < kSize; ++i) gradient[i % 3] += block[i] * y[i / 3];
          ETN_UNROLL
          for (int c = 0; c < 3; ++c) {
            sums.values[c] += gradient[c] * radial[0];
            sums.slopes[c] += gradient[c] * radial[1];
          }
          block += kSize;
          radial += 2;
          if (--left == 0) break;
        }
        add<L + 1>(channels, harmonics, radial, block, sums, earlier);
      }
    }
  };
};

}  // namespace etn::ETN_TARGET
