// For fitting: the derivative by every weight of  seed * E + dE,  where E is a site energy and dE
// its change when the bonds change. Each step is multilinear, so its change is the same routine
// called once for each input.
#pragma once

#include "etn/lanes/density.h"
#include "etn/lanes/network.h"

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
        network_(potential, reserve<V>(memory_[0], Network<V>::size(plan_, true)), true),
        change_(zeros(1, plan_.n_slots)),
        adjoint_(zeros(2, plan_.n_slots)),
        term_changes_(zeros(3, plan_.all_steps)),
        scratch_(zeros(4, plan_.largest_step)),
        density_(zeros(5, 2 * plan_.n_species * layout_.size)),
        density_change_(density_ + plan_.n_species * layout_.size),
        present_(plan_.n_species),
        changed_(plan_.n_species) {
    for (int l = 0; l <= plan_.max_l; ++l) {
      int c = plan_.first_channel[l];
      for (const Plan::FeatureBlock& block : plan_.feature_blocks) {
        if (block.l != l) continue;
        blocks_.push_back({l, block.n, plan_.channels[c]});
        c += block.n;
      }
    }
  }

  // Evaluates a batch. With `changing`, the changes in `bonds` are taken as by set_changes().
  void start(int species, const BondLists<V>& bonds, bool changing) {
    species_ = species;
    changing_ = changing;
    for (int t = 0; t < plan_.n_species; ++t) {
      present_[t] = static_cast<char>(bonds.count(t) > 0);
      changed_[t] = static_cast<char>(changing && present(t));
      if (!present(t)) continue;
      sum_(layout_, basis_, bonds.of(t), bonds.count(t), density_ + t * layout_.size,
           changing ? density_change_ + t * layout_.size : nullptr);
    }
    contract(density_, present_, network_.value);
    network_.finish_features(species);
    network_.forward();
    network_.backward(splat<V>(1));
  }

  // `bonds` need only hold the bonds that change.
  void set_changes(const BondLists<V>& bonds) {
    changing_ = true;
    for (int t = 0; t < plan_.n_species; ++t) {
      changed_[t] = static_cast<char>(bonds.count(t) > 0);
      if (changed_[t] == 0) continue;
      sum_(layout_, basis_, bonds.of(t), bonds.count(t), nullptr,
           density_change_ + t * layout_.size);
    }
  }

  // Writes, or adds, to by_weights[Plan::n_weights()] for the weights that this batch uses: those
  // of the mixes, its biases, and the pair weights of each species that is present().
  void differentiate(V seed, V* by_weights, bool add) {
    if (changing_) {
      forward_changes();
      backward_changes(seed);
    } else {
      for (int k = 0; k < plan_.n_slots; ++k) adjoint_[k] = seed * network_.adjoint[k];
    }
    for (const Step& step : plan_.steps) {
      for (int k = step.first_mix; k < step.first_mix + step.n_mixes; ++k) {
        const Mix& mix = plan_.mixes[k];
        by_matrix(step.lc, mix.out, mix.n_out, network_.terms(step),
                  changing_ ? term_changes(step) : nullptr, step.n_terms, by_weights + mix.weight,
                  add);
      }
    }
    V* by_biases = by_weights + plan_.bias_weights(species_);
    for (int c = 0; c < plan_.first_channel[1]; ++c) {
      by_biases[c] = (add ? by_biases[c] : V{}) + adjoint_[plan_.channels[c].slot];
    }
    for (int t = 0; t < plan_.n_species; ++t) {
      if (!present(t)) continue;
      for (const auto& [l, n, first] : blocks_) {
        const int offset = t * layout_.size + layout_.first[l];
        by_matrix(l, first.slot, n, density_ + offset,
                  changed_[t] != 0 ? density_change_ + offset : nullptr, first.n_radial,
                  by_weights + plan_.pair_weights(species_, t) + first.weight, add);
      }
    }
  }

  bool present(int species) const { return present_[species] != 0; }

 private:
  // The channels of one l of one features node.
  struct ChannelBlock {
    int l;
    int n;
    Channel first;
  };

  V* zeros(int buffer, std::size_t count) { return reserve<V>(memory_[buffer], count); }

  V* term_changes(const Step& step) const {
    return step.pairs == Pairs::kNone ? change_ + step.a : term_changes_ + step.store;
  }

  void contract(const V* density, const std::vector<char>& species, V* slots) const {
    clear(slots, plan_.n_slots);
    for (int t = 0; t < plan_.n_species; ++t) {
      if (species[t] == 0) continue;
      const T* weights = network_.weights + plan_.pair_weights(species_, t);
      for (const auto& [l, n, first] : blocks_) {
        Blocks<V>::mix(l, {weights + first.weight, n, first.n_radial, first.n_radial, 1},
                       density + t * layout_.size + layout_.first[l], slots + first.slot, true);
      }
    }
  }

  void forward_changes() {
    contract(density_change_, changed_, change_);
    const V* value = network_.value;
    for (const Step& step : plan_.steps) {
      V* terms = term_changes(step);
      if (step.pairs != Pairs::kNone) {
        const auto couple = product<V>(step).forward;
        couple(step, change_ + step.a, value + step.b, terms);
        couple(step, value + step.a, change_ + step.b, scratch_);
        const int size = step.n_terms * (2 * step.lc + 1);
        for (int k = 0; k < size; ++k) terms[k] += scratch_[k];
      }
      network_.mix_forward(step, terms, change_);
    }
  }

  void backward_changes(V seed) {
    clear(adjoint_, plan_.n_slots);
    const V* value = network_.value;
    for (const Dot& dot : plan_.dots) {
      for (int k = 0; k < dot.size; ++k) {
        adjoint_[dot.a + k] += seed * value[dot.b + k] + change_[dot.b + k];
        adjoint_[dot.b + k] += seed * value[dot.a + k] + change_[dot.a + k];
      }
    }
    for (auto step = plan_.steps.rbegin(); step != plan_.steps.rend(); ++step) {
      network_.step_backward(*step, scratch_, adjoint_);
      if (step->pairs == Pairs::kNone) continue;
      product<V>(*step).adjoint(*step, change_ + step->a, change_ + step->b,
                                network_.by_terms(*step), adjoint_ + step->a, adjoint_ + step->b);
    }
  }

  // The derivative by a matrix that mixes `inputs` into the slots from `out`.
  void by_matrix(int l, int out, int n_out, const V* inputs, const V* input_changes, int n_in,
                 V* result, bool add) const {
    Blocks<V>::outer(l, adjoint_ + out, n_out, inputs, n_in, result, add);
    if (input_changes == nullptr) return;
    Blocks<V>::outer(l, network_.adjoint + out, n_out, input_changes, n_in, result, true);
  }

  const Plan& plan_;
  const RadialBasis<T> basis_;
  const DensityLayout layout_;
  void (*const sum_)(const DensityLayout&, const RadialBasis<T>&, const V*, int, V*, V*);
  Buffer memory_[6];
  Network<V> network_;
  V* const change_;   // of each slot
  V* const adjoint_;  // of seed * E + dE by each slot
  V* const term_changes_;
  V* const scratch_;
  V* const density_;  // [neighbour species][DensityLayout::size]
  V* const density_change_;
  std::vector<char> present_;
  std::vector<char> changed_;
  std::vector<ChannelBlock> blocks_;
  int species_ = 0;
  bool changing_ = false;
};

// The atoms that have work to do, in the order of batches. Centre::site is an atom's number here.
class AtomQueue {
 public:
  explicit AtomQueue(const Structures& structures) : structures_(structures) {}

  // Atoms of similar `work` share a batch.
  void add(int atom, int work) {
    const auto species = static_cast<int>(structures_.site(structures_.site_of(atom)).species);
    workspace_.centres.push_back({atom, species, work, nullptr});
    most_bonds = std::max(most_bonds, structures_.count(atom));
  }

  // Up to `width` atoms of one species; none at the end.
  int next(int width, const Centre*& batch) {
    if (position_ == 0) workspace_.sort_centres();
    batch = workspace_.centres.data() + position_;
    const int most = std::min(width, static_cast<int>(workspace_.centres.size()) - position_);
    int n = 0;
    while (n < most && batch[n].species == batch[0].species) ++n;
    position_ += n;
    return n;
  }

  int most_bonds = 0;

 private:
  const Structures& structures_;
  Workspace workspace_;
  int position_ = 0;
};

struct Bond {
  Bond(const Structures& structures, int centre, int k) {
    const int site = structures.neighbours(centre)[k];
    const Site& from = structures.site(structures.site_of(centre));
    const Site& to = structures.site(site);
    vector[0] = to.x - from.x;
    vector[1] = to.y - from.y;
    vector[2] = to.z - from.z;
    species = static_cast<int>(to.species);
    atom = structures.atom_of(site);
  }

  double vector[3] = {};
  int species;
  int atom;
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
