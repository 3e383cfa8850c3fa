// For fitting: carries a change of the features through the steps of a plan, and the adjoint of
// seed * E + dE back, where E is a site energy and dE its change. A product is multilinear, so its
// change is the same routine called once for each input.
#pragma once

#include "etn/md/network.h"

namespace etn::ETN_TARGET {

// Its passes need `network` to have run forwards, and backwards with a seed of 1.
template <class V>
class StepTangent {
 public:
  explicit StepTangent(const Potential& potential)
      : plan_(potential.plan()),
        term_changes_(zeros(3, plan_.all_steps)),
        scratch_(zeros(4, plan_.largest_step)),
        network(potential, zeros(0, Network<V>::size(plan_, true)), true),
        change(zeros(1, plan_.n_slots)),
        adjoint(zeros(2, plan_.n_slots)) {}

  void forward_changes(int stage) {
    const V* value = network.value;
    for (int index = plan_.first_step(stage); index < plan_.first_step(stage + 1); ++index) {
      const Step& step = plan_.steps[index];
      V* terms = term_changes(step);
      if (step.function != Step::kNoFunction) {
        for (int n = 0; n < step.n_a; ++n)
          change[step.b + n] = network.function(step, n).slope * change[step.a + n];
      } else if (step.pairs != Pairs::kNone) {
        const auto couple = product<V>(step).forward;
        couple(step, change + step.a, value + step.b, terms);
        couple(step, value + step.a, change + step.b, scratch_);
        const int size = step.n_terms * (2 * step.lc + 1);
        for (int k = 0; k < size; ++k) terms[k] += scratch_[k];
      }
      network.mix_forward(step, terms, change);
    }
  }

  void seed_changes(V seed) {
    clear(adjoint, plan_.n_slots);
    const V* value = network.value;
    for (const Dot& dot : plan_.dots) {
      for (int k = 0; k < dot.size; ++k) {
        adjoint[dot.a + k] += seed * value[dot.b + k] + change[dot.b + k];
        adjoint[dot.b + k] += seed * value[dot.a + k] + change[dot.a + k];
      }
    }
  }

  void backward_changes(int stage) {
    for (int index = plan_.first_step(stage + 1) - 1; index >= plan_.first_step(stage); --index) {
      const Step* step = &plan_.steps[index];
      network.step_backward(*step, scratch_, adjoint);
      for (int n = 0; step->function != Step::kNoFunction && n < step->n_a; ++n) {
        adjoint[step->a + n] += network.function(*step, n).curvature * change[step->a + n] *
                                network.adjoint[step->b + n];
      }
      if (step->pairs == Pairs::kNone) continue;
      product<V>(*step).adjoint(*step, change + step->a, change + step->b, network.by_terms(*step),
                                adjoint + step->a, adjoint + step->b);
    }
  }

  V* term_changes(const Step& step) const {
    return step.pairs == Pairs::kNone ? change + step.a : term_changes_ + step.store;
  }

 private:
  V* zeros(int buffer, std::size_t count) { return reserve<V>(memory_[buffer], count); }

  const Plan& plan_;
  Buffer memory_[5];
  V* const term_changes_;
  V* const scratch_;

 public:
  Network<V> network;
  V* const change;   // of each slot
  V* const adjoint;  // of seed * E + dE by each slot
};

}  // namespace etn::ETN_TARGET
