// The repulsion of a model with core.distance alone. Several bonds of every atom have it, so those
// of a batch are listed, and evaluated with one bond in each lane.
#pragma once

#include "etn/md/features.h"
#include "etn/simd/zbl.h"

namespace etn::ETN_TARGET {

template <class V>
class AddedRepulsion {
 public:
  using T = Scalar<V>;
  using Atoms = Batch<kWidth<V>>;

  explicit AddedRepulsion(const Potential& potential)
      : pairs_(potential.model().adds_repulsion() && !potential.core_pairs().empty()
                   ? potential.core_pairs().data()
                   : nullptr),
        n_species_(potential.plan().n_species) {}

  // Evaluates a batch whose bonds are measured. The calls below refer to it.
  void start(const Atoms& batch, const Features<V>& features) {
    if (pairs_ == nullptr) return;
    const CorePair* const pairs = pairs_ + batch.species * n_species_;
    list_bonds(batch, features, pairs);
    std::fill_n(energies_, kWidth<V>, 0.0);
    for (int first = 0; first < count_; first += kPart) evaluate(first, features, pairs);
  }

  double energy(int lane) const { return energies_[lane]; }

  void add_gradients(const Features<V>& features, V scales, V* gradients) const {
    for (int k = 0; k < count_; ++k) {
      const unsigned bond = static_cast<unsigned>(places_[k]) / kWidth<V>;
      const unsigned lane = static_cast<unsigned>(places_[k]) % kWidth<V>;
      const V* const direction = features.record(bond) + kDirection;
      const T slope = static_cast<T>(slopes_[k]) * scales[lane];
      ETN_UNROLL
      for (int c = 0; c < 3; ++c) gradients[3 * bond + c][lane] += slope * direction[c][lane];
    }
  }

 private:
  static constexpr int kPart = kWidth<Doubles>;

  // Those within the widest core of the centre. Padding lies at the cutoff, and so is left out.
  void list_bonds(const Atoms& batch, const Features<V>& features, const CorePair* pairs) {
    using Places = typename IndicesOf<kPart>::Type;
    double reach = 0.0;
    for (int t = 0; t < n_species_; ++t) reach = std::max(reach, pairs[t].outer);
    const Doubles limit = splat<Doubles>(static_cast<T>(reach * reach));
    const std::size_t room = static_cast<std::size_t>(batch.n_bonds) * kWidth<V> + kPart;
    if (places_.size() < room) {
      places_.resize(room);
      slopes_.resize(room);
    }
    Places next{};
    for (int lane = 0; lane < kPart; ++lane) next[lane] = lane;
    int* const places = places_.data();
    int count = 0;
    for (int k = 0, n_bonds = batch.n_bonds; k < n_bonds; ++k) {
      Doubles squares[kWidth<V> / kPart];
      widen(features.record(k)[kSquaredLength], squares);
      for (const Doubles squared : squares) {
        int entries[kPart];
        store(entries, next);
        count += keep(entries, -1, lanes_below(squared, limit), places + count);
        next += kPart;
      }
    }
    std::fill_n(places + count, kPart, places[0]);
    count_ = count;
  }

  // As added_repulsion() does, for the listed bonds from `first` on.
  void evaluate(int first, const Features<V>& features, const CorePair* pairs) {
    Doubles squared{}, inverse_r{}, inner{}, outer{}, charge{}, screening{};
    ETN_UNROLL
    for (int k = 0; k < kPart; ++k) {
      const auto place = static_cast<unsigned>(places_[first + k]);
      const V* const record = features.record(place / kWidth<V>);
      const unsigned lane = place % kWidth<V>;
      const CorePair& pair = pairs[static_cast<int>(record[kSpecies][lane])];
      squared[k] = record[kSquaredLength][lane];
      inverse_r[k] = record[kInverseLength][lane];
      inner[k] = pair.inner;
      outer[k] = pair.outer;
      charge[k] = pair.charge;
      screening[k] = pair.screening;
    }
    Doubles values, slopes;
    half_tapered_zbl(charge, screening, squared * inverse_r, inverse_r, inner, outer, values,
                     slopes);
    store(&slopes_[first], slopes);
    for (int k = 0; k < std::min(kPart, count_ - first); ++k) {
      energies_[static_cast<unsigned>(places_[first + k]) % kWidth<V>] += values[k];
    }
  }

  const CorePair* const pairs_;  // null unless the model has this core
  const int n_species_;
  double energies_[kWidth<V>] = {};

  // By listed bond. Its place is its number times the width, plus its lane.
  int count_ = 0;
  std::vector<int> places_;
  std::vector<double> slopes_;
};

}  // namespace etn::ETN_TARGET
