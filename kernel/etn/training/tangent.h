// For fitting: the derivative by every weight of  seed * E + dE,  where E is a site energy and dE
// its change when the bonds change. Each step is multilinear, so its change is the same routine
// called once for each input.
#pragma once

#include "etn/md/network.h"
#include "etn/training/density.h"

namespace etn::ETN_TARGET {

template <class V>
class Tangent {
 public:
  using T = Scalar<V>;

  explicit Tangent(const Potential& potential)
      : plan_(potential.plan()),
        basis_(potential.model().basis, potential.model().cutoff),
        layout_(plan_),
        sum_(for_l<Density<V>::template Sum>(plan_.max_l)),
        term_changes_(zeros(3, plan_.all_steps)),
        scratch_(zeros(4, plan_.largest_step)),
        density_(zeros(5, 2 * plan_.n_kinds() * layout_.size)),
        density_change_(density_ + plan_.n_kinds() * layout_.size),
        own_(zeros(6, plan_.n_own)),
        present_(plan_.n_kinds()),
        changed_(plan_.n_kinds()),
        network(potential, reserve<V>(memory_[0], Network<V>::size(plan_, true)), true),
        change(zeros(1, plan_.n_slots)),
        adjoint(zeros(2, plan_.n_slots)) {
    for (int l = 0; l <= plan_.max_l; ++l) {
      int c = plan_.first_channel[l];
      for (const Plan::FeatureBlock& block : plan_.feature_blocks) {
        if (block.l != l) continue;
        blocks_.push_back({l, block.n, plan_.channels[c]});
        c += block.n;
      }
    }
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
    for (int t = 0; t < plan_.n_kinds(); ++t) {
      present_[t] = static_cast<char>(bonds.count(t) > 0);
      changed_[t] = static_cast<char>(changing && present(t));
      if (!present(t)) continue;
      sum_(layout_, basis_, bonds.of(t), bonds.count(t), density_ + t * layout_.size,
           changing ? density_change_ + t * layout_.size : nullptr);
    }
    contract(density_, present_, network.value);
    network.finish_features(species);
    for (int b = 1; b < plan_.n_own; ++b) {
      own_[b] = bonds.own()[b];
      const T* biases = network.weights + plan_.bias_weights(species) + b * plan_.n_biases;
      for (int c = 0; c < plan_.first_channel[1]; ++c) {
        network.value[plan_.channels[c].slot] += biases[c] * own_[b];
      }
    }
  }

  // `bonds` need only hold the bonds that change.
  void set_changes(const BondLists<V>& bonds) {
    changing_ = true;
    for (int t = 0; t < plan_.n_kinds(); ++t) {
      changed_[t] = static_cast<char>(bonds.count(t) > 0);
      if (changed_[t] == 0) continue;
      sum_(layout_, basis_, bonds.of(t), bonds.count(t), nullptr,
           density_change_ + t * layout_.size);
    }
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

  void start_changes() { contract(density_change_, changed_, change); }

  void forward_changes(int stage) {
    const V* value = network.value;
    for (int index = plan_.first_step(stage); index < plan_.first_step(stage + 1); ++index) {
      const Step& step = plan_.steps[index];
      V* terms = term_changes(step);
      if (step.pairs != Pairs::kNone) {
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
        by_matrix(step.lc, mix.out, mix.n_out, network.terms(step),
                  changing_ ? term_changes(step) : nullptr, step.n_terms, by_weights + mix.weight,
                  add);
      }
    }
    V* by_biases = by_weights + plan_.bias_weights(species_);
    for (int b = 0; b < plan_.n_own; ++b, by_biases += plan_.n_biases) {
      const V own = b == 0 ? splat<V>(1) : own_[b];
      for (int c = 0; c < plan_.first_channel[1]; ++c) {
        by_biases[c] = (add ? by_biases[c] : V{}) + own * adjoint[plan_.channels[c].slot];
      }
    }
    for (int t = 0; t < plan_.n_kinds(); ++t) {
      if (!present(t)) continue;
      for (const auto& [l, n, first] : blocks_) {
        const int offset = t * layout_.size + layout_.first[l];
        by_matrix(l, first.slot, n, density_ + offset,
                  changed_[t] != 0 ? density_change_ + offset : nullptr, first.n_radial,
                  by_weights + plan_.pair_weights(species_, t) + first.weight, add);
      }
    }
  }

  bool present(int kind) const { return present_[kind] != 0; }

 private:
  // The channels of one l of one features node.
  struct ChannelBlock {
    int l;
    int n;
    Channel first;
  };

  V* zeros(int buffer, std::size_t count) { return reserve<V>(memory_[buffer], count); }

  V* term_changes(const Step& step) const {
    return step.pairs == Pairs::kNone ? change + step.a : term_changes_ + step.store;
  }

  void contract(const V* density, const std::vector<char>& kinds, V* slots) const {
    clear(slots, plan_.n_slots);
    for (int t = 0; t < plan_.n_kinds(); ++t) {
      if (kinds[t] == 0) continue;
      const T* weights = network.weights + plan_.pair_weights(species_, t);
      for (const auto& [l, n, first] : blocks_) {
        Blocks<V>::mix(l, {weights + first.weight, n, first.n_radial, first.n_radial, 1},
                       density + t * layout_.size + layout_.first[l], slots + first.slot, true);
      }
    }
  }

  // The derivative by a matrix that mixes `inputs` into the slots from `out`.
  void by_matrix(int l, int out, int n_out, const V* inputs, const V* input_changes, int n_in,
                 V* result, bool add) const {
    Blocks<V>::outer(l, adjoint + out, n_out, inputs, n_in, result, add);
    if (input_changes == nullptr) return;
    Blocks<V>::outer(l, network.adjoint + out, n_out, input_changes, n_in, result, true);
  }

  const Plan& plan_;
  const RadialBasis<T> basis_;
  const DensityLayout layout_;
  void (*const sum_)(const DensityLayout&, const RadialBasis<T>&, const V*, int, V*, V*);
  Buffer memory_[7];
  V* const term_changes_;
  V* const scratch_;
  V* const density_;  // [kind][DensityLayout::size]
  V* const density_change_;
  V* const own_;
  std::vector<char> present_;
  std::vector<char> changed_;
  std::vector<ChannelBlock> blocks_;
  int species_ = 0;
  bool changing_ = false;

 public:
  Network<V> network;
  V* const change;   // of each slot
  V* const adjoint;  // of seed * E + dE by each slot
};

// Turns derivatives by the cells of the weights into derivatives by the parameters, in place.
template <class V>
void run_backwards(const Potential& potential, V* by_cells) {
  const std::vector<double>& cells = potential.cells();
  const WeightProgram& program = potential.plan().program;
  const int one = program.one();
  for (auto term = program.terms.rbegin(); term != program.terms.rend(); ++term) {
    const V by_target = by_cells[term->target];
    by_cells[term->left] += static_cast<Scalar<V>>(term->factor * cells[term->right]) * by_target;
    if (term->right == one) continue;
    by_cells[term->right] += static_cast<Scalar<V>>(term->factor * cells[term->left]) * by_target;
  }
}

}  // namespace etn::ETN_TARGET
