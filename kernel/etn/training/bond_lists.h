// For fitting: atoms dealt into batches, and their bonds with a change of each.
#pragma once

#include "etn/simd/intrinsics.h"

namespace etn::ETN_TARGET {

// The atoms that have work to do, in the order of batches. Centre::site is an atom's number here.
class AtomQueue {
 public:
  explicit AtomQueue(const Structures& structures) : structures_(structures) {}

  // Atoms of similar `work` share a batch.
  void add(int atom, int work) {
    const auto species = static_cast<int>(structures_.site(structures_.site_of(atom)).species);
    workspace_.centres.push_back({atom, species, work, nullptr});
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
    squared = vector[0] * vector[0] + vector[1] * vector[1] + vector[2] * vector[2];
    species = static_cast<int>(to.species);
    atom = structures.atom_of(site);
  }

  double vector[3] = {};
  double squared;
  int species;
  int atom;
};

// The change of a bond under the displacement and strain that the seeds of a loss stand for.
ETN_INLINE void seeded_change(const Structures& structures, const Seeds& seeds, int atom,
                              const Bond& bond, double* change) {
  ETN_UNROLL
  for (int c = 0; c < 3; ++c) {
    change[c] = seeds.forces == nullptr
                    ? 0.0
                    : seeds.forces[3 * atom + c] - seeds.forces[3 * bond.atom + c];
    if (seeds.virials == nullptr) continue;
    const double* strain = seeds.virials + 9 * structures.structure_of(atom);
    change[c] -= bond.vector[0] * strain[c] + bond.vector[1] * strain[3 + c] +
                 bond.vector[2] * strain[6 + c];
  }
}

// The axes of the six components of a virial.
constexpr int kFirstAxis[] = {0, 1, 2, 1, 0, 0};
constexpr int kSecondAxis[] = {0, 1, 2, 2, 2, 1};

// For one of those components. `change` must be zero.
ETN_INLINE void strain_change(int component, const Bond& bond, double* change) {
  change[kSecondAxis[component]] = -bond.vector[kFirstAxis[component]];
}

// Where things are in the record of a listed bond. The vector and its change have three components.
enum ListedField { kVector = 0, kChange = 3, kWeight = 6, kListedSize };

// Bond vectors, their changes and their weights, packed into lanes apart for each shell and
// Plan::kind().
template <class V>
class BondLists {
 public:
  using T = Scalar<V>;

  BondLists(const Potential& potential, const Structures& structures)
      : plan_(potential.plan()),
        inputs_(potential.model().inputs),
        structures_(structures),
        used_(plan_.shells.size() * plan_.n_species),
        filled_(used_.size() * kWidth<V>) {
    for (int atom = 0; atom < structures.n_atoms(); ++atom) {
      capacity_ = std::max<std::ptrdiff_t>(capacity_, structures.count(atom));
    }
    own_ = reserve<V>(
        memory_, plan_.n_own + kListedSize * capacity_ * plan_.n_kinds() * plan_.shells.size());
    bonds_ = own_ + plan_.n_own;
  }

  void reset() {
    std::fill(used_.begin(), used_.end(), 0);
    std::fill(filled_.begin(), filled_.end(), 0);
  }

  void set_centre(int lane, int atom) {
    centres_[lane] = atom;
    if (inputs_.empty()) return;
    double values[kMaxMonomials];
    inputs_.own(structures_.inputs(atom), values);
    for (int b = 0; b < plan_.n_own; ++b) own_[b][lane] = static_cast<T>(values[b]);
  }

  ETN_INLINE void add(int lane, const Bond& bond, const double* change) {
    double weights[kMaxMonomials];
    weights[0] = 1.0;
    if (plan_.n_monomials > 1) {
      inputs_.monomials(structures_.inputs(centres_[lane]), structures_.inputs(bond.atom), weights);
    }
    for (int shell = 0; shell < static_cast<int>(plan_.shells.size()); ++shell) {
      const double cutoff = plan_.shells[shell].cutoff;
      if (shell > 0 && bond.squared >= cutoff * cutoff) break;
      const int list = shell * plan_.n_species + bond.species;
      const int index = filled_[list * kWidth<V> + lane]++;
      const bool is_new = index == used_[list];
      if (is_new) ++used_[list];
      for (int e = 0; e < plan_.n_monomials; ++e) {
        V* record = of(shell, plan_.kind(bond.species, e)) + index * kListedSize;
        if (is_new) {  // padding is a bond of zero weight
          ETN_UNROLL
          for (int c = 0; c < kListedSize; ++c)
            record[c] = splat<V>(static_cast<T>(c == kVector ? cutoff : 0));
        }
        ETN_UNROLL
        for (int c = 0; c < 3; ++c) {
          record[kVector + c][lane] = static_cast<T>(bond.vector[c]);
          record[kChange + c][lane] = static_cast<T>(change[c]);
        }
        record[kWeight][lane] = static_cast<T>(weights[e]);
      }
    }
  }

  // Gives every bond the change of strain_change().
  void set_strain(int component) {
    for_each_record([component](V* record) {
      for (int c = 0; c < 3; ++c) record[kChange + c] = V{};
      record[kChange + kSecondAxis[component]] = -record[kVector + kFirstAxis[component]];
    });
  }

  // Turns every change from x to y, from y to z, and from z to x.
  void turn_changes() {
    for_each_record([](V* record) {
      const V z = record[kChange + 2];
      record[kChange + 2] = record[kChange + 1];
      record[kChange + 1] = record[kChange];
      record[kChange] = z;
    });
  }

  int count(int shell, int kind) const {
    return used_[shell * plan_.n_species + kind / plan_.n_monomials];
  }
  V* of(int shell, int kind) const {
    return bonds_ + (shell * plan_.n_kinds() + kind) * capacity_ * kListedSize;
  }
  const V* own() const { return own_; }  // Inputs::own() of the centres, if there are inputs

 private:
  template <class Visit>
  void for_each_record(Visit visit) {
    for (int shell = 0; shell < static_cast<int>(plan_.shells.size()); ++shell) {
      for (int kind = 0; kind < plan_.n_kinds(); ++kind) {
        V* const records = of(shell, kind);
        for (int k = 0, n = count(shell, kind); k < n; ++k) visit(records + k * kListedSize);
      }
    }
  }

  const Plan& plan_;
  const Inputs& inputs_;
  const Structures& structures_;
  std::ptrdiff_t capacity_ = 0;
  std::vector<int> used_;
  std::vector<int> filled_;
  int centres_[kWidth<V>] = {};
  Buffer memory_;
  V* own_ = nullptr;
  V* bonds_ = nullptr;
};

}  // namespace etn::ETN_TARGET
