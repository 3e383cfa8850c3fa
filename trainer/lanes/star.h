// The bonds of one atom in one shell, a bond in each lane, and their share of the features.
#pragma once

#include "etn/math/harmonics.h"
#include "etn/math/radial.h"
#include "radial.h"

namespace etn::trainer::ETN_TARGET {

// One atom's numbers among slots that hold an atom in each lane.
struct Column {
  V operator[](int slot) const { return spread(slots + slot, lane); }

  const V* slots;
  int lane;
};

// Sums and adjoints of features are without the norms of the harmonics.
class Star {
 public:
  Star(const Chunk& chunk, int shell)
      : chunk_(chunk),
        index_(shell),
        shell_(chunk.layout.plan().shells[shell]),
        segment_(chunk.layout.segments[shell]),
        envelope_(chunk.layout.potential.model().basis, shell_.cutoff),
        first_harmonic_(kBasis + std::max(2, segment_.n_radial)),
        first_channel_(first_harmonic_ + (shell_.max_l + 1) * (shell_.max_l + 1)),
        stride_(first_channel_ + segment_.width) {}

  // Starts an atom. `changes` holds a change of each of its bond vectors, as [block][3]. Without
  // it, the changes of all that follows are the derivatives by the bond's length.
  void measure(int atom, const float* coefficients, const V* changes) {
    first_ = chunk_.atoms[atom].first_bond;
    count_ = shell_.channels.empty() ? 0 : chunk_.atoms[atom].counts[index_];
    blocks_ = reserve<Slope>(memory_, std::size_t{1} * n_blocks() * stride_);
    for (int b = 0; b < n_blocks(); ++b) {
      measure_block(b, changes != nullptr ? changes + 3 * std::ptrdiff_t{b} : nullptr);
      for_l<Angles>(shell_.max_l)(block(b) + kUnit, block(b) + first_harmonic_);
      radial(b).expand(coefficients, block(b) + first_channel_);
    }
  }

  // Sets the shell's slots, to sums whose lanes are still to be added up. `changes` may be null.
  void sum(V* values, V* changes) const {
    for (int l = 0; l <= shell_.max_l; ++l) for_l<Sum>(l)(*this, values, changes);
  }

  // After measure() without changes: adds the derivative by each bond vector to [block][3].
  void differentiate(const Column& adjoint, V* gradients) const {
    for_l<Differentiate>(shell_.max_l)(*this, adjoint, gradients);
  }

  // After measure() with changes. The adjoints are those of the features and of their changes.
  void collect(const Column& by_values, const Column& by_changes, float* by_coefficients) const {
    for (int l = 0; l <= shell_.max_l; ++l) for_l<Project>(l)(*this, by_values, by_changes);
    for (int b = 0; b < n_blocks(); ++b)
      radial(b).collect(block(b) + first_channel_, by_coefficients);
  }

 private:
  // The record of a block goes on with its harmonics, and its channels.
  enum { kUnit = 0, kInverseLength = 3, kBasis };

  int n_blocks() const { return vectors_for(count_); }
  Slope* block(int b) const { return blocks_ + std::ptrdiff_t{b} * stride_; }

  RadialBlock radial(int b) const {
    return {segment_, chunk_.layout.pair_size, &chunk_.bonds.pair[first_ + b * kLanes],
            std::min(kLanes, count_ - b * kLanes), block(b) + kBasis};
  }

  void measure_block(int b, const V* change) const {
    const Bonds& bonds = chunk_.bonds;
    const int first = first_ + b * kLanes;
    Slope* record = block(b);
    V vector[3];
    for (int c = 0; c < 3; ++c) vector[c] = load<V>(&bonds.vector[c][first]);
    const V squared = vector[0] * vector[0] + vector[1] * vector[1] + vector[2] * vector[2];
    const V inverse_r = inverse_root(squared);
    const V r = squared * inverse_r;
    V stretch = splat<V>(1);
    if (change != nullptr) {
      stretch = (vector[0] * change[0] + vector[1] * change[1] + vector[2] * change[2]) * inverse_r;
    }
    for (int c = 0; c < 3; ++c) {
      const V unit = vector[c] * inverse_r;
      record[kUnit + c] = {unit,
                           change != nullptr ? (change[c] - unit * stretch) * inverse_r : V{}};
    }
    record[kInverseLength].value = inverse_r;

    const V scale = load<V>(&bonds.length_cubed[first]);
    const V inverse_sum = inverse(squared * r + scale);
    const V span =
        2.0F + scale * static_cast<float>(2.0 / (shell_.cutoff * shell_.cutoff * shell_.cutoff));
    const V rise = span * squared * inverse_sum;
    const Slope x{rise * r - 1.0F, 3.0F * rise * scale * inverse_sum * stretch};
    const V limit = splat<V>(envelope_.cutoff_squared);
    Slope envelope{};
    envelope_.envelope(squared < limit ? squared : limit, r, envelope.value, envelope.change);
    envelope.change *= stretch;
    chebyshev(x, envelope, segment_.n_radial, record + kBasis);
  }

  template <int MaxL>
  struct Angles {
    static void run(const Slope* unit, Slope* out) {
      out[0] = {splat<V>(1), V{}};
      write<1>(Harmonics<MaxL, Slope>(unit[0], unit[1], unit[2]), out);
    }

    template <int L>
    static ETN_INLINE void write(const Harmonics<MaxL, Slope>& harmonics, Slope* out) {
      if constexpr (L <= MaxL) {
        harmonics.template get<L>(out + std::ptrdiff_t{L} * L);
        write<L + 1>(harmonics, out);
      }
    }
  };

  template <int L>
  struct Sum {
    static void run(const Star& star, V* values, V* changes) {
      for (int c = star.shell_.first_channel[L]; c < star.shell_.first_channel[L + 1]; ++c) {
        add<false>(star, c, values);
        if (changes != nullptr) add<true>(star, c, changes);
      }
    }

    template <bool Change>
    static ETN_INLINE void add(const Star& star, int c, V* slots) {
      V sums[2 * L + 1] = {};
      for (int b = 0, n = star.n_blocks(); b < n; ++b) {
        const Slope* y = star.block(b) + star.first_harmonic_ + std::ptrdiff_t{L} * L;
        const Slope& radial = star.block(b)[star.first_channel_ + c];
        ETN_UNROLL
        for (int m = 0; m <= 2 * L; ++m) {
          sums[m] += (Change ? radial.change : radial.value) * y[m].value;
          if constexpr (Change && L > 0) sums[m] += radial.value * y[m].change;
        }
      }
      slots += star.shell_.channels[c].slot;
      ETN_UNROLL
      for (int m = 0; m <= 2 * L; ++m) slots[m] = sums[m];
    }
  };

  template <int MaxL>
  struct Differentiate {
    static void run(const Star& star, const Column& adjoint, V* gradients) {
      for (int b = 0; b < star.n_blocks(); ++b, gradients += 3) {
        const Slope* record = star.block(b);
        const V unit[] = {record[kUnit].value, record[kUnit + 1].value, record[kUnit + 2].value};
        const Harmonics<MaxL, V> harmonics(unit[0], unit[1], unit[2]);
        HarmonicGradient<MaxL, V> angular;
        V along{};
        add<0>(star, record, adjoint, harmonics, angular, along);
        V free[3];
        angular.finish(harmonics, free);
        const V across = record[kInverseLength].value;
        along -= across * (free[0] * unit[0] + free[1] * unit[1] + free[2] * unit[2]);
        for (int c = 0; c < 3; ++c) gradients[c] += along * unit[c] + across * free[c];
      }
    }

    template <int L>
    static ETN_INLINE void add(const Star& star, const Slope* record, const Column& adjoint,
                               const Harmonics<MaxL, V>& harmonics,
                               HarmonicGradient<MaxL, V>& angular, V& along) {
      const Slope* y = record + star.first_harmonic_ + std::ptrdiff_t{L} * L;
      V weights[2 * L + 1] = {};
      for (int c = star.shell_.first_channel[L]; c < star.shell_.first_channel[L + 1]; ++c) {
        const Slope& radial = record[star.first_channel_ + c];
        const int slot = star.shell_.channels[c].slot;
        V projection{};
        ETN_UNROLL
        for (int m = 0; m <= 2 * L; ++m) {
          projection += adjoint[slot + m] * y[m].value;
          weights[m] += adjoint[slot + m] * radial.value;
        }
        along += projection * radial.change;
      }
      if constexpr (L > 0) angular.template add<L>(harmonics, weights);
      if constexpr (L < MaxL) add<L + 1>(star, record, adjoint, harmonics, angular, along);
    }
  };

  // Replaces the channels by their adjoints.
  template <int L>
  struct Project {
    static void run(const Star& star, const Column& by_values, const Column& by_changes) {
      for (int c = star.shell_.first_channel[L]; c < star.shell_.first_channel[L + 1]; ++c) {
        const int slot = star.shell_.channels[c].slot;
        for (int b = 0, n = star.n_blocks(); b < n; ++b) {
          const Slope* y = star.block(b) + star.first_harmonic_ + std::ptrdiff_t{L} * L;
          V direct{}, turned{}, stretched{};
          ETN_UNROLL
          for (int m = 0; m <= 2 * L; ++m) {
            direct += by_values[slot + m] * y[m].value;
            turned += by_changes[slot + m] * y[m].change;
            stretched += by_changes[slot + m] * y[m].value;
          }
          Slope& channel = star.block(b)[star.first_channel_ + c];
          channel.value = direct + turned;
          channel.change = stretched;
        }
      }
    }
  };

  const Chunk& chunk_;
  const int index_;
  const Shell& shell_;
  const Layout::Segment segment_;
  const RadialBasis<float> envelope_;
  const int first_harmonic_;
  const int first_channel_;
  const int stride_;
  Buffer memory_;
  Slope* blocks_ = nullptr;
  int first_ = 0;
  int count_ = 0;
};

}  // namespace etn::trainer::ETN_TARGET
