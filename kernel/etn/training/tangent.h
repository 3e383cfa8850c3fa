// For fitting: the derivative by every weight of  seed * E + dE,  where E is a site energy and dE
// its change when the bonds change. A product is multilinear, so its change is the same routine
// called once for each input.
#pragma once

#include "etn/md/network.h"
#include "etn/training/shell_tangent.h"

namespace etn::ETN_TARGET {

template <class V>
class Tangent {
 public:
  using T = Scalar<V>;

  explicit Tangent(const Potential& potential)
      : plan_(potential.plan()),
        term_changes_(zeros(3, plan_.all_steps)),
        scratch_(zeros(4, plan_.largest_step)),
        own_(zeros(5, plan_.n_own)),
        network(potential, reserve<V>(memory_[0], Network<V>::size(plan_, true)), true),
        change(zeros(1, plan_.n_slots)),
        adjoint(zeros(2, plan_.n_slots)) {
    for (int index = 0; index < static_cast<int>(plan_.shells.size()); ++index)
      shells_.emplace_back(potential, index);
  }

  // Evaluates a batch of a local model.
  void start(int species, const BondLists<V>& bonds, bool changing) {
    set_features(species, bonds, changing);
    network.forward();
    network.seed(splat<V>(1));
    network.backward();
  }

  // With `changing`, the changes in `bonds` are taken as by set_changes().
  void set_features(int species, const BondLists<V>& bonds, bool changing) {
    species_ = species;
    changing_ = changing;
    clear(network.value, plan_.n_slots);
    for (ShellTangent<V>& shell : shells_) {
      shell.set_bonds(species, bonds, changing);
      shell.add_features(network.value);
    }
    network.finish_features(species);
    for (int b = 1; b < plan_.n_own; ++b) {
      own_[b] = bonds.own()[b];
      const T* biases = network.weights + plan_.bias_weights(species) + b * plan_.n_biases;
      for (const int slot : plan_.scalars) network.value[slot] += *biases++ * own_[b];
    }
  }

  // `bonds` need only hold the bonds that change.
  void set_changes(const BondLists<V>& bonds) {
    changing_ = true;
    for (ShellTangent<V>& shell : shells_) shell.set_changes(bonds);
  }

  // The whole pass for a local model. The steps below let messages come between its stages.
  void differentiate(V seed, V* by_weights, bool add) {
    if (changing_) {
      start_changes();
      forward_changes(0);
      seed_changes(seed);
      backward_changes(0);
    } else {
      for (int k = 0; k < plan_.n_slots; ++k) adjoint[k] = seed * network.adjoint[k];
    }
    collect(by_weights, add);
  }

  void start_changes() {
    clear(change, plan_.n_slots);
    for (const ShellTangent<V>& shell : shells_) shell.add_changes(change);
  }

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

  // Writes, or adds, to by_weights[Plan::n_weights()] for the weights that this batch uses: those
  // of the mixes, its biases, and the pair weights of each kind of bond that is present().
  void collect(V* by_weights, bool add) {
    for (const Step& step : plan_.steps) {
      for (int k = step.first_mix; k < step.first_mix + step.n_mixes; ++k) {
        const Mix& mix = plan_.mixes[k];
        Blocks<V>::outer(step.lc, mix.n_out, step.n_terms, by_weights + mix.first(species_), add,
                         {adjoint + mix.out, network.terms(step)},
                         {changing_ ? network.adjoint + mix.out : nullptr, term_changes(step)});
      }
    }
    V* by_biases = by_weights + plan_.bias_weights(species_);
    for (int b = 0; b < plan_.n_own; ++b, by_biases += plan_.n_biases) {
      const V own = b == 0 ? splat<V>(1) : own_[b];
      for (std::size_t c = 0; c < plan_.scalars.size(); ++c) {
        by_biases[c] = (add ? by_biases[c] : V{}) + own * adjoint[plan_.scalars[c]];
      }
    }
    for (const ShellTangent<V>& shell : shells_)
      shell.collect(adjoint, network.adjoint, by_weights, add);
  }

  bool present(int shell, int kind) const { return shells_[shell].present(kind); }

 private:
  V* zeros(int buffer, std::size_t count) { return reserve<V>(memory_[buffer], count); }

  V* term_changes(const Step& step) const {
    return step.pairs == Pairs::kNone ? change + step.a : term_changes_ + step.store;
  }

  const Plan& plan_;
  Buffer memory_[6];
  V* const term_changes_;
  V* const scratch_;
  V* const own_;
  std::deque<ShellTangent<V>> shells_;
  int species_ = 0;
  bool changing_ = false;

 public:
  Network<V> network;
  V* const change;   // of each slot
  V* const adjoint;  // of seed * E + dE by each slot
};

// Turns derivatives by the cells of the weights into derivatives by the parameters, in place.
inline void run_backwards(const Potential& potential, double* by_cells) {
  const std::vector<double>& cells = potential.cells();
  const WeightProgram& program = potential.plan().program;
  const int one = program.one();
  for (auto term = program.terms.rbegin(); term != program.terms.rend(); ++term) {
    const double by_target = by_cells[term->target];
    by_cells[term->left] += term->factor * cells[term->right] * by_target;
    if (term->right == one) continue;
    by_cells[term->right] += term->factor * cells[term->left] * by_target;
  }
}

}  // namespace etn::ETN_TARGET
