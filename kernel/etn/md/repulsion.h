// Core repulsion for the lanes of a batch that need it. In ordinary matter none does.
#pragma once

#include "etn/math/core.h"
#include "etn/md/features.h"

namespace etn::ETN_TARGET {

template <class V>
class Repulsion {
 public:
  using Atoms = Batch<kWidth<V>>;

  Repulsion(const Potential& potential, const Site* sites)
      : model_(potential.model()), pairs_(potential.core_pairs()), sites_(sites) {
    const CoreSite fresh({model_.basis, model_.cutoff}, model_.cutoff);
    if (pairs_.empty()) return;
    states_.assign(kWidth<V>, fresh);
    reach_squared_.assign(model_.n_species(), 0.0);
    for (std::size_t k = 0; k < pairs_.size(); ++k) {
      double& reach = reach_squared_[k / model_.n_species()];
      reach = std::max(reach, pairs_[k].outer * pairs_[k].outer);
    }
  }

  // Finds the lanes that need the core. Where it hides the learned energy wholly, the features
  // are cleared, since they may be huge.
  void start(const Atoms& batch, const BondSummary<V>& summary, V* slots, int n_features) {
    active_ = 0;
    if (pairs_.empty()) return;
    const double* density = &model_.core_density[2 * batch.species];
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      if (summary.shortest_squared[lane] >= reach_squared_[batch.species] &&
          summary.density[lane] <= density[0]) {
        continue;
      }
      active_ |= 1U << lane;
      CoreSite& state = states_[lane];
      state = CoreSite({model_.basis, model_.cutoff}, model_.cutoff);
      for (int k = 0; k < batch.counts[lane]; ++k)
        state.add(pair(batch, lane, k), length(batch, lane, k));
      state.close(density[0], density[1]);
      for (int k = 0; k < batch.counts[lane]; ++k)
        state.repel(pair(batch, lane, k), length(batch, lane, k));
      if (state.gate() > 0.0) continue;
      for (int slot = 0; slot < n_features; ++slot) slots[slot][lane] = 0;
    }
  }

  bool any() const { return active_ != 0; }
  bool active(int lane) const { return (active_ >> lane & 1U) != 0; }
  double gate(int lane) const { return states_[lane].gate(); }

  // The site energy of an active lane, from its learned one.
  double energy(const Atoms& batch, int lane, double learned) {
    const double floor = model_.core_energy[batch.species];
    excess_[lane] = learned - floor;
    return floor + states_[lane].energy(excess_[lane]);
  }

  void add_gradients(const Atoms& batch, const Features<V>& features, V scales,
                     V* gradients) const {
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      for (int k = 0; active(lane) && k < batch.counts[lane]; ++k) {
        const double slope =
            scales[lane] *
            states_[lane].slope(pair(batch, lane, k), length(batch, lane, k), excess_[lane]);
        for (int c = 0; c < 3; ++c) {
          gradients[3 * k + c][lane] +=
              static_cast<Scalar<V>>(slope * features.record(k)[kDirection + c][lane]);
        }
      }
    }
  }

 private:
  const CorePair& pair(const Atoms& batch, int lane, int k) const {
    const auto other = static_cast<int>(sites_[batch.neighbours[lane][k]].species);
    return pairs_[batch.species * model_.n_species() + other];
  }

  double length(const Atoms& batch, int lane, int k) const {
    const Site& a = sites_[batch.sites[lane]];
    const Site& b = sites_[batch.neighbours[lane][k]];
    return std::sqrt((a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y) +
                     (a.z - b.z) * (a.z - b.z));
  }

  const Model& model_;
  const std::vector<CorePair>& pairs_;
  const Site* const sites_;
  std::vector<double> reach_squared_;  // by centre species
  std::vector<CoreSite> states_;       // by lane
  double excess_[kWidth<V>] = {};
  unsigned active_ = 0;
};

}  // namespace etn::ETN_TARGET
