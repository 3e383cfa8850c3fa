// The two passes over a chunk. As in MD, the kernel's steps run on a batch of atoms of one species.
// The force and stress terms of a gradient are the change of the energy along one displacement.
#pragma once

#include "mixes.h"
#include "site_weights.h"
#include "star.h"

namespace etn::trainer::ETN_TARGET {

class Pass {
 public:
  Pass(const Chunk& chunk, const Weights<const float>& weights)
      : chunk_(chunk),
        plan_(chunk.layout.plan()),
        weights_(weights),
        sites_(chunk.layout),
        tangent_(chunk.layout.potential),
        sums_(reserve<V>(memory_[0], std::size_t{2} * kLanes * plan_.n_feature_slots)),
        scaled_(reserve<V>(memory_[1], std::size_t{2} * plan_.n_feature_slots)) {
    for (std::vector<Star>& stars : stars_) {
      for (int shell = 0; shell < static_cast<int>(plan_.shells.size()); ++shell) {
        stars.emplace_back(chunk, shell);
      }
    }
  }

  void predict(const Labels<double>& labels) {
    for (int first = 0; first < n_species(); first += kLanes) {
      start_species(first);
      for_each_batch(first, [&](int /*row*/) { predict_batch(labels); });
    }
  }

  void gradient(const Labels<const double>& by_labels, const Weights<float>& result) {
    for (int first = 0; first < n_species(); first += kLanes) {
      start_species(first);
      sites_.start_gradient();
      for_each_batch(
          first, [&](int row) { differentiate(by_labels, sites_.by_weights(row), result.pairs); });
      sites_.finish_gradient(result.sites + site_row(first));
    }
  }

 private:
  int n_species() const { return static_cast<int>(chunk_.species.size()); }
  std::ptrdiff_t site_row(int index) const {
    return std::ptrdiff_t{index} * chunk_.layout.site_size();
  }
  V* sums(int kind, int lane) const {
    return sums_ + std::ptrdiff_t{kind * kLanes + lane} * plan_.n_feature_slots;
  }

  void start_species(int first) {
    sites_.start(weights_.sites + site_row(first), std::min(kLanes, n_species() - first));
  }

  template <class Visit>
  void for_each_batch(int first, Visit visit) {
    for (int row = 0; row < std::min(kLanes, n_species() - first); ++row) {
      tangent_.network.weights = sites_.weights(row);
      const std::vector<int>& centres = chunk_.centres[first + row];
      for (int start = 0, n = static_cast<int>(centres.size()); start < n; start += kLanes) {
        atoms_ = &centres[start];
        count_ = std::min(kLanes, n - start);
        visit(row);
      }
    }
  }

  // Room for a vector of each bond of an atom, as [block][3].
  V* zero_vectors(const Chunk::Atom& atom) {
    const std::size_t size = std::size_t{3} * vectors_for(atom.counts[0]);
    V* vectors = reserve<V>(memory_[2], size);
    clear(vectors, size);
    return vectors;
  }

  // Adds up the lanes of each atom's sums. Lanes without an atom get zeros.
  void set_features(int kind, V* slots) const {
    clear(sums(kind, count_), std::size_t{1} * (kLanes - count_) * plan_.n_feature_slots);
    for (int slot = 0; slot < plan_.n_feature_slots; ++slot) {
      V square[kLanes];
      turn(sums(kind, 0) + slot, plan_.n_feature_slots, square, 1);
      ETN_UNROLL
      for (int k = 1; k < kLanes; ++k) square[0] += square[k];
      slots[slot] = static_cast<float>(plan_.norms[slot]) * square[0];
    }
    clear(slots + plan_.n_feature_slots, plan_.n_slots - plan_.n_feature_slots);
  }

  void run_network() {
    Network<V>& network = tangent_.network;
    set_features(0, network.value);
    network.finish_features(0);
    network.forward();
    network.seed(splat<V>(1));
    network.backward();
  }

  // The adjoints of the stars' sums, from those of the features.
  const V* without_norms(int kind, const V* adjoint) const {
    V* result = scaled_ + std::ptrdiff_t{kind} * plan_.n_feature_slots;
    for (int slot = 0; slot < plan_.n_feature_slots; ++slot) {
      result[slot] = static_cast<float>(plan_.norms[slot]) * adjoint[slot];
    }
    return result;
  }

  void predict_batch(const Labels<double>& labels) {
    for (int lane = 0; lane < count_; ++lane) {
      for (Star& star : stars_[lane]) {
        star.measure(atoms_[lane], weights_.pairs, nullptr);
        star.sum(sums(0, lane), nullptr);
      }
    }
    run_network();
    const V energies = tangent_.network.result();
    const V* adjoint = without_norms(0, tangent_.network.adjoint);
    for (int lane = 0; lane < count_; ++lane) {
      const Chunk::Atom& atom = chunk_.atoms[atoms_[lane]];
      labels.energies[atom.structure] += energies[lane];
      V* gradients = zero_vectors(atom);
      for (const Star& star : stars_[lane]) star.differentiate({adjoint, lane}, gradients);
      add_forces(atoms_[lane], gradients, labels);
    }
  }

  void add_forces(int index, const V* gradients, const Labels<double>& labels) const {
    const Chunk::Atom& atom = chunk_.atoms[index];
    const Bonds& bonds = chunk_.bonds;
    V force[3] = {}, strain[9] = {};
    for (int start = 0; start < atom.counts[0]; start += kLanes, gradients += 3) {
      const int first = atom.first_bond + start;
      for (int a = 0; a < 3; ++a) {
        force[a] += gradients[a];
        for (int b = 0; b < 3; ++b)
          strain[3 * a + b] += load<V>(&bonds.vector[a][first]) * gradients[b];
      }
      for (int k = 0; k < std::min(kLanes, atom.counts[0] - start); ++k) {
        double* other = labels.forces + 3 * std::ptrdiff_t{bonds.neighbour[first + k]};
        for (int c = 0; c < 3; ++c) other[c] -= gradients[c][k];
      }
    }
    for (int c = 0; c < 3; ++c) labels.forces[3 * index + c] += sum_lanes(force[c]);
    for (int k = 0; k < 9; ++k) labels.strains[9 * atom.structure + k] += sum_lanes(strain[k]);
  }

  // The change of each bond along which the energy changes as the force and stress terms do.
  const V* bond_changes(int index, const Labels<const double>& by_labels) {
    const Chunk::Atom& atom = chunk_.atoms[index];
    const Bonds& bonds = chunk_.bonds;
    const double* strain = by_labels.strains + 9 * std::ptrdiff_t{atom.structure};
    V* const changes = zero_vectors(atom);
    V* change = changes;
    for (int start = 0; start < atom.counts[0]; start += kLanes, change += 3) {
      const int first = atom.first_bond + start;
      for (int b = 0; b < 3; ++b) {
        V sum = splat<V>(static_cast<float>(by_labels.forces[3 * index + b])), others{};
        ETN_UNROLL
        for (int k = 0; k < kLanes; ++k) {
          others[k] = static_cast<float>(by_labels.forces[3 * bonds.neighbour[first + k] + b]);
        }
        for (int a = 0; a < 3; ++a) {
          sum += load<V>(&bonds.vector[a][first]) * static_cast<float>(strain[3 * a + b]);
        }
        change[b] = sum - others;
      }
    }
    return changes;
  }

  void differentiate(const Labels<const double>& by_labels, float* by_weights, float* by_pairs) {
    V seed{};
    for (int lane = 0; lane < count_; ++lane) {
      seed[lane] = static_cast<float>(by_labels.energies[chunk_.atoms[atoms_[lane]].structure]);
      const V* changes = bond_changes(atoms_[lane], by_labels);
      for (Star& star : stars_[lane]) {
        star.measure(atoms_[lane], weights_.pairs, changes);
        star.sum(sums(0, lane), sums(1, lane));
      }
    }
    run_network();
    set_features(1, tangent_.change);
    tangent_.forward_changes(0);
    tangent_.seed_changes(seed);
    tangent_.backward_changes(0);
    add_mix_gradients(tangent_, by_weights);
    float* by_biases = by_weights + plan_.bias_weights(0);
    for (const int slot : plan_.scalars)
      *by_biases++ += static_cast<float>(sum_lanes(tangent_.adjoint[slot]));
    const V* by_values = without_norms(0, tangent_.adjoint);
    const V* by_changes = without_norms(1, tangent_.network.adjoint);
    for (int lane = 0; lane < count_; ++lane) {
      for (const Star& star : stars_[lane])
        star.collect({by_values, lane}, {by_changes, lane}, by_pairs);
    }
  }

  const Chunk& chunk_;
  const Plan& plan_;
  const Weights<const float> weights_;
  SiteWeights sites_;
  StepTangent<V> tangent_;
  Buffer memory_[3];
  V* const sums_;  // [values or changes][lane][slot]
  V* const scaled_;
  std::vector<Star> stars_[kLanes];  // [lane][shell]
  const int* atoms_ = nullptr;       // of the batch
  int count_ = 0;
};

inline void predict(const Chunk& chunk, const Weights<const float>& weights,
                    const Labels<double>& labels) {
  Pass(chunk, weights).predict(labels);
}

inline void gradient(const Chunk& chunk, const Weights<const float>& weights,
                     const Labels<const double>& by_labels, const Weights<float>& result) {
  Pass(chunk, weights).gradient(by_labels, result);
}

}  // namespace etn::trainer::ETN_TARGET
