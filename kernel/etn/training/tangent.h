// For fitting: the derivative by every weight of  seed * E + dE,  where E is a site energy and dE
// its change when the bonds change.
#pragma once

#include "etn/training/shell_tangent.h"
#include "etn/training/step_tangent.h"

namespace etn::ETN_TARGET {

template <class V>
class Tangent : public StepTangent<V> {
 public:
  using T = Scalar<V>;
  using StepTangent<V>::adjoint;
  using StepTangent<V>::change;
  using StepTangent<V>::network;

  explicit Tangent(const Potential& potential)
      : StepTangent<V>(potential), plan_(potential.plan()), own_(reserve<V>(memory_, plan_.n_own)) {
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
      this->forward_changes(0);
      this->seed_changes(seed);
      this->backward_changes(0);
    } else {
      for (int k = 0; k < plan_.n_slots; ++k) adjoint[k] = seed * network.adjoint[k];
    }
    collect(by_weights, add);
  }

  void start_changes() {
    clear(change, plan_.n_slots);
    for (const ShellTangent<V>& shell : shells_) shell.add_changes(change);
  }

  // Writes, or adds, to by_weights[Plan::n_weights()] for the weights that this batch uses: those
  // of the mixes, its biases, and the pair weights of each kind of bond that is present().
  void collect(V* by_weights, bool add) {
    for (const Step& step : plan_.steps) {
      for (int k = step.first_mix; k < step.first_mix + step.n_mixes; ++k) {
        const Mix& mix = plan_.mixes[k];
        Blocks<V>::outer(
            step.lc, mix.n_out, step.n_terms, by_weights + mix.first(species_), add,
            {adjoint + mix.out, network.terms(step)},
            {changing_ ? network.adjoint + mix.out : nullptr, this->term_changes(step)});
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
  const Plan& plan_;
  Buffer memory_;
  V* const own_;
  std::deque<ShellTangent<V>> shells_;
  int species_ = 0;
  bool changing_ = false;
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
