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

  // All bonds of up to one vector of atoms, as they change when each site makes its move.
  void set_all(const Centre* atoms, int n, const Site* moves) {
    reset();
    for (int lane = 0; lane < n; ++lane) set_centre(lane, atoms[lane].site);
    if (plan_.n_monomials > 1) {
      for (int lane = 0; lane < n; ++lane) add_one_by_one(lane, moves);
      return;
    }
    int own[kWidth<V>];
    ends_.resize(used_.size() * kWidth<V> * (capacity_ + 1));
    for (int lane = 0; lane < kWidth<V>; ++lane) {
      own[lane] = structures_.site_of(centres_[lane < n ? lane : 0]);
      if (lane < n) sort_ends(lane, structures_.site(own[lane]));
    }
    for (int list = 0; list < static_cast<int>(used_.size()); ++list) gather(list, own, moves);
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
  void add_one_by_one(int lane, const Site* moves) {
    const int atom = centres_[lane];
    const Site& from = moves[structures_.site_of(atom)];
    for (int k = 0; k < structures_.count(atom); ++k) {
      const Site& to = moves[structures_.neighbours(atom)[k]];
      const double change[] = {to.x - from.x, to.y - from.y, to.z - from.z};
      add(lane, Bond(structures_, atom, k), change);
    }
  }

  int* ends_of(int list, int lane) { return &ends_[(list * kWidth<V> + lane) * (capacity_ + 1)]; }

  // Lists the sites at which the bonds of a lane end, for each shell and species.
  void sort_ends(int lane, const Site from) {
    const int* const neighbours = structures_.neighbours(centres_[lane]);
    const Site* const sites = &structures_.site(0);
    const std::ptrdiff_t stride = kWidth<V> * (capacity_ + 1);
    const std::ptrdiff_t n_species = plan_.n_species;
    const bool has_inner = plan_.shells.size() > 1;
    const double limit = plan_.shells.back().cutoff * plan_.shells.back().cutoff;
    int* const ends = ends_of(0, lane);
    int* const filled = &filled_[lane];
    for (int k = 0, n = structures_.count(centres_[lane]); k < n; ++k) {
      const int j = neighbours[k];
      auto list = static_cast<std::ptrdiff_t>(sites[j].species);
      const double d[] = {sites[j].x - from.x, sites[j].y - from.y, sites[j].z - from.z};
      ends[list * stride + filled[list * kWidth<V>]++] = j;
      if (!has_inner) continue;
      list += n_species;
      const int count = filled[list * kWidth<V>];
      ends[list * stride + count] = j;
      filled[list * kWidth<V>] = count + (d[0] * d[0] + d[1] * d[1] + d[2] * d[2] < limit ? 1 : 0);
    }
  }

  // Makes the records of one such list.
  void gather(int list, const int* own, const Site* moves) {
    const int* const filled = &filled_[list * kWidth<V>];
    const int count = used_[list] = *std::max_element(filled, filled + kWidth<V>);
    V left{};
    const int* ends[kWidth<V>];
    for (int lane = 0; lane < kWidth<V>; ++lane) {
      std::fill(ends_of(list, lane) + filled[lane], ends_of(list, lane) + count, own[lane]);
      ends[lane] = ends_of(list, lane);
      left[lane] = static_cast<T>(filled[lane]);
    }
    const SiteDifferences<V> vectors(&structures_.site(0), own);
    const SiteDifferences<V> changes(moves, own);
    const int shell = list / plan_.n_species;
    const V cutoff = splat<V>(static_cast<T>(plan_.shells[shell].cutoff));
    V* record = of(shell, list % plan_.n_species);
    for (int k = 0; k < count; ++k, record += kListedSize, left -= T{1}) {
      V d[4];
      vectors.get(ends, k, d);
      record[kVector] = left > T{0} ? d[0] : cutoff;
      record[kVector + 1] = d[1];
      record[kVector + 2] = d[2];
      record[kWeight] = left > T{0} ? splat<V>(1) : V{};
      changes.get(ends, k, d);
      ETN_UNROLL
      for (int c = 0; c < 3; ++c) record[kChange + c] = d[c];
    }
  }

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
  std::vector<int> ends_;  // [shell][species][lane][bond]
  int centres_[kWidth<V>] = {};
  Buffer memory_;
  V* own_ = nullptr;
  V* bonds_ = nullptr;
};

}  // namespace etn::ETN_TARGET
