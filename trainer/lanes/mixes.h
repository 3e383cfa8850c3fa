// The gradient by the weights of the mixes, summed over the atoms in the lanes.
#pragma once

#include "common.h"
#include "etn/training/step_tangent.h"

namespace etn::trainer::ETN_TARGET {

// The terms of a step and their changes, turned so that a vector holds several terms of one atom.
struct TurnedTerms {
  // Takes kLanes terms from `first` on, or zeros beyond the step's last.
  TurnedTerms(const StepTangent<V>& tangent, const Step& step, int first) : size(2 * step.lc + 1) {
    const V* const sources[] = {tangent.network.terms(step), tangent.term_changes(step)};
    const int count = std::min(kLanes, step.n_terms - first);
    for (int m = 0; m < size; ++m) {
      for (int kind = 0; kind < 2; ++kind) {
        V* square = terms[m][kind];
        for (int k = 0; k < kLanes; ++k) {
          square[k] = k < count ? sources[kind][(first + k) * size + m] : V{};
        }
        turn(square, 1, square, 1);
      }
    }
  }

  // The sum over atoms and components, with the adjoints of one channel and of its change.
  V times(const V* by_value, const V* by_change) const {
    V sums[4] = {};
    for (int m = 0; m < size; ++m) {
      ETN_UNROLL
      for (int lane = 0; lane < kLanes; ++lane) {
        sums[lane % 2] += spread(by_value + m, lane) * terms[m][0][lane];
        sums[2 + lane % 2] += spread(by_change + m, lane) * terms[m][1][lane];
      }
    }
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
  }

  int size;
  V terms[2 * kMaxL + 1][2][kLanes];
};

// Zeros may be added to a vector beyond the last weight.
inline void add_mix_gradients(const StepTangent<V>& tangent, float* by_weights) {
  const Plan& plan = tangent.network.plan;
  for (const Step& step : plan.steps) {
    for (int first = 0; step.n_mixes > 0 && first < step.n_terms; first += kLanes) {
      const TurnedTerms turned(tangent, step, first);
      for (int k = step.first_mix; k < step.first_mix + step.n_mixes; ++k) {
        const Mix& mix = plan.mixes[k];
        float* out = by_weights + mix.first(0) + first;
        for (int n = 0, slot = mix.out; n < mix.n_out; ++n, slot += turned.size) {
          store(out, load<V>(out) +
                         turned.times(tangent.adjoint + slot, tangent.network.adjoint + slot));
          out += step.n_terms;
        }
      }
    }
  }
}

}  // namespace etn::trainer::ETN_TARGET
