// Runs the steps of a plan on a batch, forwards and backwards.
#pragma once

#include "etn/math/functions.h"
#include "etn/simd/blocks.h"
#include "etn/simd/intrinsics.h"
#include "etn/simd/product_table.h"

namespace etn::ETN_TARGET {

template <class V>
class Network {
 public:
  using T = Scalar<V>;

  // Vectors of memory that a Network needs. With `keep`, the terms of every step and their
  // adjoints stay there for a tangent pass; otherwise the steps reuse one place in the cache.
  static std::size_t size(const Plan& plan, bool keep) {
    return 2 * static_cast<std::size_t>(plan.n_slots) +
           (keep ? 2 * plan.all_steps : plan.largest_step);
  }

  Network(const Potential& potential, V* memory, bool keep)
      : plan(potential.plan()),
        weights(potential.tables(T{}).weights.data()),
        value(memory),
        adjoint(value + plan.n_slots),
        terms_(adjoint + plan.n_slots),
        by_terms_(terms_ + (keep ? plan.all_steps : 0)),
        keep_(keep) {}

  // For batches that share one place for their terms, Plan::largest_step vectors.
  Network(const Potential& potential, V* slots, V* terms, int species)
      : plan(potential.plan()),
        weights(potential.tables(T{}).weights.data()),
        value(slots),
        adjoint(value + plan.n_slots),
        terms_(terms),
        by_terms_(terms),
        keep_(false),
        species_(species) {}

  // Sets the constants and adds the biases, once the sums over neighbours are in `value`.
  void finish_features(int species) {
    species_ = species;
    for (const int slot : plan.ones) value[slot] = splat<V>(1);
    const T* biases = weights + plan.bias_weights(species);
    for (const int slot : plan.scalars) value[slot] += *biases++;
  }

  // Slots after the features must have been zero before the first stage.
  void forward(int stage = 0) {
    for (int k = plan.first_step(stage), end = plan.first_step(stage + 1); k < end; ++k) {
      step_forward(plan.steps[k]);
    }
  }

  ETN_INLINE void step_forward(const Step& step) {
    if (step.function != Step::kNoFunction) {
      for (int n = 0; n < step.n_a; ++n) value[step.b + n] = function(step, n).value;
    } else if (step.pairs != Pairs::kNone) {
      product<V>(step).forward(step, value + step.a, value + step.b, terms(step));
    }
    mix_forward(step, terms(step), value);
  }

  V result() const {
    V result{};
    for (const Dot& dot : plan.dots) {
      V even{}, odd{};  // two sums, which need not wait for each other
      int k = 0;
      for (; k + 1 < dot.size; k += 2) {
        even += value[dot.a + k] * value[dot.b + k];
        odd += value[dot.a + k + 1] * value[dot.b + k + 1];
      }
      if (k < dot.size) even += value[dot.a + k] * value[dot.b + k];
      result += even + odd;
    }
    return result;
  }

  // This and then backward() fill `adjoint` with `seed` times the derivative of the result by each
  // slot.
  void seed(V seed) {
    clear(adjoint, plan.n_slots);
    for (const Dot& dot : plan.dots) {
      for (int k = 0; k < dot.size; ++k) {
        adjoint[dot.a + k] += seed * value[dot.b + k];
        adjoint[dot.b + k] += seed * value[dot.a + k];
      }
    }
  }

  void backward(int stage = 0) {
    for (int k = plan.first_step(stage + 1) - 1, first = plan.first_step(stage); k >= first; --k) {
      step_backward(plan.steps[k]);
    }
  }

  ETN_INLINE void step_backward(const Step& step) { step_backward(step, by_terms(step), adjoint); }

  ETN_INLINE void mix_forward(const Step& step, const V* step_terms, V* slots) const {
    for (int k = step.first_mix; k < step.first_mix + step.n_mixes; ++k) {
      Blocks<V>::mix(step.lc, matrix(step, k), step_terms, slots + plan.mixes[k].out, true);
    }
  }

  // Carries the adjoints in `slots` from the outputs of a step to its inputs.
  ETN_INLINE void step_backward(const Step& step, V* scratch, V* slots) const {
    if (step.function != Step::kNoFunction) {
      for (int n = 0; n < step.n_a; ++n)
        slots[step.a + n] += function(step, n).slope * slots[step.b + n];
      return;
    }
    const bool plain = step.pairs == Pairs::kNone;
    for (int k = step.first_mix; k < step.first_mix + step.n_mixes; ++k) {
      Blocks<V>::mix(step.lc, matrix(step, k).transposed(), slots + plan.mixes[k].out,
                     plain ? slots + step.a : scratch, plain || k > step.first_mix);
    }
    if (plain) return;
    product<V>(step).adjoint(step, value + step.a, value + step.b, scratch, slots + step.a,
                             slots + step.b);
  }

  // The function of a step, at channel n of its input.
  ETN_INLINE Curved<V> function(const Step& step, int n) const {
    return pointwise<LaneRoots>(step.function, value[step.a + n]);
  }

  V* terms(const Step& step) const {
    return step.pairs == Pairs::kNone ? value + step.a : terms_ + (keep_ ? step.store : 0);
  }
  V* by_terms(const Step& step) const { return by_terms_ + (keep_ ? step.store : 0); }

  const Plan& plan;
  const T* weights;  // of the potential, unless a trainer points it to its own
  V* const value;
  V* const adjoint;

 private:
  MatrixView<T> matrix(const Step& step, int mix) const {
    return {weights + plan.mixes[mix].first(species_), plan.mixes[mix].n_out, step.n_terms,
            step.n_terms, 1};
  }

  V* const terms_;
  V* const by_terms_;
  const bool keep_;
  int species_ = 0;  // of the centres
};

}  // namespace etn::ETN_TARGET
