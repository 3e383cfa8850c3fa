// Quicker ways through the steps of wide layers, for the batches that MD runs together.
//
// A mix of scalars loads one weight for each multiply-add, and so waits for its loads. Here two
// batches of one species share them. The slopes of a function are kept for the way back.
#pragma once

#include "etn/md/network.h"

namespace etn::ETN_TARGET {

template <class V>
class Layers {
 public:
  using T = Scalar<V>;

  // Vectors of memory that it needs.
  static std::size_t size(const Plan& plan) {
    return plan.largest_step + 2 * static_cast<std::size_t>(plan.n_slots);
  }

  // The networks may share the place of their terms.
  Layers(Network<V>& first, Network<V>& second, V* memory)
      : plan_(first.plan),
        networks_{&first, &second},
        second_terms_(memory),
        slopes_{memory + plan_.largest_step, memory + plan_.largest_step + plan_.n_slots} {}

  // Whether the plan has any step that this class runs faster.
  static bool serve(const Plan& plan) {
    return std::any_of(plan.steps.begin(), plan.steps.end(), [&](const Step& step) {
      return step.function == kRamp || is_wide(plan, step);
    });
  }

  // Runs all steps of the first `count` networks. `species` is that of both, or else negative.
  __attribute__((noinline)) void forward(int count, int species) {
    count_ = count;
    species_ = count == 2 ? species : -1;
    for (const Step& step : plan_.steps) {
      if (species_ >= 0 && is_wide(plan_, step)) {
        wide_forward(step);
        continue;
      }
      for (int i = 0; i < count_; ++i) {
        step.function == kRamp ? ramp_forward(step, networks_[i]->value, slopes_[i])
                               : networks_[i]->step_forward(step);
      }
    }
  }

  // The way back, for the same networks.
  __attribute__((noinline)) void backward() const {
    for (auto step = plan_.steps.rbegin(); step != plan_.steps.rend(); ++step) {
      if (species_ >= 0 && is_wide(plan_, *step)) {
        wide_backward(*step);
        continue;
      }
      for (int i = 0; i < count_; ++i) {
        step->function == kRamp ? ramp_backward(*step, networks_[i]->adjoint, slopes_[i])
                                : networks_[i]->step_backward(*step);
      }
    }
  }

 private:
  static constexpr int kLeastWidth = 16;
  static constexpr int kRows = 6;  // whose sums stay in 16 registers

  // The same slots of both batches.
  struct Both {
    Both operator+(int offset) const { return {first + offset, second + offset}; }
    V* first;
    V* second;
  };

  static ETN_INLINE bool is_wide(const Plan& plan, const Step& step) {
    return step.lc == 0 && step.n_mixes == 1 && plan.mixes[step.first_mix].n_out >= kLeastWidth;
  }

  static void ramp_forward(const Step& step, V* value, V* slopes) {
    for (int n = 0, a = step.a, b = step.b, count = step.n_a; n < count; ++n) {
      const Curved<V> ramp = pointwise<LaneRoots>(kRamp, value[a + n]);
      value[b + n] = ramp.value;
      slopes[b + n] = ramp.slope;
    }
  }

  static void ramp_backward(const Step& step, V* adjoint, const V* slopes) {
    for (int n = 0, a = step.a, b = step.b, count = step.n_a; n < count; ++n) {
      adjoint[a + n] += slopes[b + n] * adjoint[b + n];
    }
  }

  void wide_forward(const Step& step) const {
    const Both value{networks_[0]->value, networks_[1]->value};
    Both terms = value + step.a;
    if (step.pairs != Pairs::kNone) {
      terms = {networks_[0]->terms(step), second_terms_};
      product<V>(step).forward(step, value.first + step.a, value.first + step.b, terms.first);
      product<V>(step).forward(step, value.second + step.a, value.second + step.b, terms.second);
    }
    mix(matrix(step), terms, value + plan_.mixes[step.first_mix].out, true);
  }

  void wide_backward(const Step& step) const {
    const Both adjoint{networks_[0]->adjoint, networks_[1]->adjoint};
    const bool plain = step.pairs == Pairs::kNone;
    const Both by_terms =
        plain ? adjoint + step.a : Both{networks_[0]->by_terms(step), second_terms_};
    mix(matrix(step).transposed(), adjoint + plan_.mixes[step.first_mix].out, by_terms, plain);
    for (int i = 0; i < 2 && !plain; ++i) {
      const Network<V>& network = *networks_[i];
      product<V>(step).adjoint(step, network.value + step.a, network.value + step.b,
                               i == 0 ? by_terms.first : by_terms.second, network.adjoint + step.a,
                               network.adjoint + step.b);
    }
  }

  MatrixView<T> matrix(const Step& step) const {
    const Mix& mix = plan_.mixes[step.first_mix];
    return {networks_[0]->weights + mix.first(species_), mix.n_out, step.n_terms, step.n_terms, 1};
  }

  // As Blocks::mix() for l = 0, with the sums in the same order. The rows are cut into tiles of
  // nearly equal height, since a low one would wait for its sums.
  static void mix(const MatrixView<T>& matrix, Both in, Both out, bool add) {
    const T* row = matrix.data;
    for (int left = matrix.n_out, tiles = (left + kRows - 1) / kRows; tiles > 0; --tiles) {
      const int height = left / tiles;
      tile<kRows>(height, matrix, row, in, out, add);
      row += height * matrix.out_stride;
      out = out + height;
      left -= height;
    }
  }

  template <int N>
  static ETN_INLINE void tile(int height, const MatrixView<T>& matrix, const T* column, Both in,
                              Both out, bool add) {
    if constexpr (N > 1) {
      if (height < N) return tile<N - 1>(height, matrix, column, in, out, add);
    }
    const std::ptrdiff_t out_stride = matrix.out_stride;
    const std::ptrdiff_t in_stride = matrix.in_stride;
    V sums[2 * N];
    ETN_UNROLL
    for (int n = 0; n < N; ++n) {
      sums[2 * n] = add ? out.first[n] : V{};
      sums[2 * n + 1] = add ? out.second[n] : V{};
    }
    for (int k = 0, count = matrix.n_in; k < count; ++k, column += in_stride) {
      const V terms[] = {in_register(in.first[k]), in_register(in.second[k])};
      ETN_UNROLL
      for (int n = 0; n < N; ++n) {
        const V weight = splat<V>(column[n * out_stride]);
        sums[2 * n] += weight * terms[0];
        sums[2 * n + 1] += weight * terms[1];
      }
    }
    ETN_UNROLL
    for (int n = 0; n < N; ++n) {
      out.first[n] = sums[2 * n];
      out.second[n] = sums[2 * n + 1];
    }
  }

  const Plan& plan_;
  Network<V>* const networks_[2];
  V* const second_terms_;
  V* const slopes_[2];  // by slot
  int count_ = 1;
  int species_ = -1;
};

}  // namespace etn::ETN_TARGET
