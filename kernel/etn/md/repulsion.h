// The cores that fade the energy or hold lengths, for the lanes of a batch that need them. In
// ordinary matter none does.
#pragma once

#include "etn/md/features.h"
#include "etn/simd/zbl.h"

namespace etn::ETN_TARGET {

template <class V>
class Repulsion {
 public:
  using Atoms = Batch<kWidth<V>>;

  Repulsion(const Potential& potential, const Site* sites)
      : model_(potential.model()),
        pairs_(potential.core_pairs()),
        sites_(sites),
        basis_(model_.basis, model_.cutoff),
        holds_(potential.holds_lengths()),
        absent_(pairs_.empty() || model_.adds_repulsion()) {
    if (absent_) return;
    fading_.assign(holds_ ? 0 : kWidth<V>, CoreSite(basis_, model_.cutoff));
    holding_.assign(holds_ ? kWidth<V> : 0, HoldingCore(basis_, model_.cutoff));
    reach_squared_.assign(model_.n_species(), 0.0);
    for (std::size_t k = 0; k < pairs_.size(); ++k) {
      double& reach = reach_squared_[k / model_.n_species()];
      reach = std::max(reach, pairs_[k].outer * pairs_[k].outer);
    }
  }

  // Features::measure(), for start(). In a compound, most bonds are shorter than the core of some
  // other pair. So there the shortest becomes 0 if a bond is within its own core, and else huge.
  BondSummary<V> measure(const Atoms& batch, Features<V>& features) const {
    BondSummary<V> summary = features.measure(batch);
    if (absent_ || pairs_.size() < 2) return summary;
    Scalar<V> least = summary.shortest_squared[0];
    for (int lane = 1; lane < batch.n_atoms; ++lane) {
      least = std::min(least, summary.shortest_squared[lane]);
    }
    summary.shortest_squared = splat<V>(std::numeric_limits<Scalar<V>>::max());
    for (int other = 0; other < model_.n_species(); ++other) {
      const double outer = pairs_[batch.species * model_.n_species() + other].outer;
      const auto limit = static_cast<Scalar<V>>(outer * outer);
      if (least >= limit) continue;
      const auto species = static_cast<Scalar<V>>(other);
      decltype(V{} < V{}) inside = {};
      for (int k = 0; k < batch.n_bonds; ++k) {
        const V* record = features.record(k);
        inside |= (record[kSpecies] == species) & (record[kSquaredLength] < limit);
      }
      summary.shortest_squared = inside ? V{} : summary.shortest_squared;
    }
    return summary;
  }

  // Finds the lanes that need the core. The calls below refer to this batch.
  void start(const Atoms& batch, const BondSummary<V>& summary) {
    active_ = 0;
    if (absent_) return;
    const double* density = &model_.core_density[2 * batch.species];
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      if (summary.shortest_squared[lane] >= reach_squared_[batch.species] &&
          summary.density[lane] <= density[0]) {
        continue;
      }
      active_ |= 1U << lane;
      list_bonds(batch, lane);
      holds_ ? start_holding(lane, density) : start_fading(lane, density);
    }
  }

  bool any() const { return active_ != 0; }
  bool active(int lane) const { return (active_ >> lane & 1U) != 0; }

  // The length of each bond of a lane as the network sees it, or null if they are the true ones.
  const double* seen_lengths(int lane) const {
    return holds_ && active(lane) ? seen_[lane].data() : nullptr;
  }

  // Puts those lengths into the records of the measured bonds.
  void hold_lengths(Features<V>& features) const {
    for (int lane = 0; holds_ && any() && lane < kWidth<V>; ++lane) {
      for (std::size_t k = 0; active(lane) && k < bonds_[lane].size(); ++k) {
        const auto [pair, r] = bonds_[lane][k];
        if (holding_[lane].affects(*pair, r))
          features.set_length(static_cast<int>(k), lane, seen_[lane][k]);
      }
    }
  }

  // Where the core hides the learned energy wholly, the features may be huge. This clears them.
  void hide_features(V* slots, int n_features) const {
    for (int lane = 0; any() && lane < kWidth<V>; ++lane) {
      if (!active(lane) || gate(lane) > 0.0) continue;
      for (int slot = 0; slot < n_features; ++slot) slots[slot][lane] = 0;
    }
  }

  // The weight of the learned energy in an active lane.
  double gate(int lane) const { return holds_ ? 1.0 : fading_[lane].gate(); }

  // The site energy of an active lane, from its learned one.
  double energy(const Atoms& batch, int lane, double learned) {
    if (holds_) {
      double repulsion = 0.0;
      for (std::size_t k = 0; k < bonds_[lane].size(); ++k) {
        const auto [pair, r] = bonds_[lane][k];
        repulsion += holding_[lane].repulsion(*pair, r, crowding_[lane][k]);
      }
      return learned + repulsion;
    }
    const double floor = model_.core_energy[batch.species];
    excess_[lane] = learned - floor;
    return floor + fading_[lane].energy(excess_[lane]);
  }

  // Turns the gradients of the learned energy, times its gate, into those of the site energy.
  // energy() must have been called.
  void add_gradients(const Features<V>& features, V scales, V* gradients) {
    for (int lane = 0; lane < kWidth<V>; ++lane) {
      if (!active(lane)) continue;
      slopes_.resize(bonds_[lane].size());
      holds_ ? find_holding_slopes(lane, scales[lane], features, gradients)
             : find_fading_slopes(lane, scales[lane]);
      for (int k = 0; k < static_cast<int>(slopes_.size()); ++k) {
        for (int c = 0; c < 3; ++c) {
          gradients[3 * k + c][lane] +=
              static_cast<Scalar<V>>(slopes_[k] * features.record(k)[kDirection + c][lane]);
        }
      }
    }
  }

 private:
  struct CoreBond {
    const CorePair* pair;
    double length;
  };

  void list_bonds(const Atoms& batch, int lane) {
    bonds_[lane].resize(batch.counts[lane]);
    const Site& a = sites_[batch.sites[lane]];
    for (int k = 0; k < batch.counts[lane]; ++k) {
      const Site& b = sites_[batch.neighbours[lane][k]];
      const double squared =
          (a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y) + (a.z - b.z) * (a.z - b.z);
      const int pair = batch.species * model_.n_species() + static_cast<int>(b.species);
      bonds_[lane][k].pair = &pairs_[pair];
      bonds_[lane][k].length = std::sqrt(squared);
    }
  }

  void start_fading(int lane, const double* density) {
    CoreSite& core = fading_[lane] = CoreSite(basis_, model_.cutoff);
    for (const auto [pair, r] : bonds_[lane]) core.add(*pair, r);
    core.close(density[0], density[1]);
    for (const auto [pair, r] : bonds_[lane]) core.repel(*pair, r);
  }

  void start_holding(int lane, const double* density) {
    HoldingCore& core = holding_[lane] = HoldingCore(basis_, model_.cutoff);
    for (const CoreBond& bond : bonds_[lane]) core.add(bond.length);
    core.close(density[0], density[1]);
    seen_[lane].clear();
    for (const auto [pair, r] : bonds_[lane]) seen_[lane].push_back(core.seen(*pair, r));
    crowding_[lane].assign(bonds_[lane].size(), {});
    if (core.dense()) find_crowding(bonds_[lane], core.stretch(), crowding_[lane].data());
  }

  // As HoldingCore::crowding(), for several bonds at a time.
  void find_crowding(const std::vector<CoreBond>& bonds, double stretch,
                     HoldingCore::Crowding* out) const {
    constexpr int kStep = kWidth<Doubles>;
    const int n = static_cast<int>(bonds.size());
    const Doubles end = splat<Doubles>(model_.cutoff);
    for (int first = 0; first < n; first += kStep) {
      Doubles charge{}, screening{}, r{};
      for (int k = 0; k < kStep; ++k) {
        const CoreBond& bond = bonds[std::min(first + k, n - 1)];
        charge[k] = bond.pair->charge;
        screening[k] = bond.pair->screening * bond.pair->factors[HoldingCore::kDense];
        r[k] = bond.length;
      }
      const Doubles lengths[] = {r, stretch * r};
      Doubles values[2], slopes[2];
      for (int i = 0; i < 2; ++i) {
        half_tapered_zbl(charge, screening, lengths[i], inverse(lengths[i]), kTaperStart * end, end,
                         values[i], slopes[i]);
      }
      for (int k = 0; k < std::min(kStep, n - first); ++k) {
        out[first + k] = {{values[0][k], slopes[0][k]}, {values[1][k], slopes[1][k]}};
      }
    }
  }

  void find_fading_slopes(int lane, double scale) {
    for (std::size_t k = 0; k < slopes_.size(); ++k) {
      const auto [pair, r] = bonds_[lane][k];
      slopes_[k] = scale * fading_[lane].slope(*pair, r, excess_[lane]);
    }
  }

  // Along its bond, each gradient is so far the derivative by the length that the network sees.
  void find_holding_slopes(int lane, double scale, const Features<V>& features,
                           const V* gradients) {
    const HoldingCore& core = holding_[lane];
    const int n = static_cast<int>(slopes_.size());
    by_seen_.assign(n, 0.0);
    double by_factor = 0.0;
    for (int k = 0; k < n; ++k) {
      const auto [pair, r] = bonds_[lane][k];
      for (int c = 0; c < 3; ++c) {
        by_seen_[k] += static_cast<double>(gradients[3 * k + c][lane]) *
                       features.record(k)[kDirection + c][lane];
      }
      slopes_[k] = core.by_stretched(*pair, r, crowding_[lane][k], by_seen_[k], scale);
      by_factor += r * slopes_[k];
    }
    for (int k = 0; k < n; ++k) {
      const double r = bonds_[lane][k].length;
      slopes_[k] =
          core.by_length(r, crowding_[lane][k], slopes_[k], by_factor, scale) - by_seen_[k];
    }
  }

  const Model& model_;
  const std::vector<CorePair>& pairs_;
  const Site* const sites_;
  const RadialBasis<double> basis_;
  const bool holds_;
  const bool absent_;
  std::vector<double> reach_squared_;  // by centre species
  unsigned active_ = 0;

  // By lane. A model has only one of the two kinds of core.
  std::vector<CoreBond> bonds_[kWidth<V>];
  std::vector<CoreSite> fading_;
  double excess_[kWidth<V>] = {};
  std::vector<HoldingCore> holding_;
  std::vector<double> seen_[kWidth<V>];
  std::vector<HoldingCore::Crowding> crowding_[kWidth<V>];

  // By bond of one lane: what its gradient gains along it, and what it had.
  std::vector<double> slopes_;
  std::vector<double> by_seen_;
};

}  // namespace etn::ETN_TARGET
