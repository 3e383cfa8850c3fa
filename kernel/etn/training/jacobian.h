// Rows of the Jacobian. A site energy takes part in the force rows of every atom that it sees, so
// each lane works through a list of rows, one tangent pass for each.
#pragma once

#include "etn/training/row_matrix.h"
#include "etn/training/tangent.h"

namespace etn::ETN_TARGET {

class JacobianRows {
 public:
  JacobianRows(const Potential& potential, const Structures& structures, const Rows& rows,
               RowMatrix& matrix)
      : potential_(potential),
        plan_(potential.plan()),
        structures_(structures),
        rows_(rows),
        queue_(structures),
        tangent_(potential),
        seen_by_(structures.n_atoms(), -1),
        by_weights_(reserve<Floats>(memory_, plan_.n_weights())),
        matrix_(matrix) {}

  void accumulate() {
    for (int atom = 0; atom < structures_.n_atoms(); ++atom) {
      const int structure = structures_.structure_of(atom);
      const bool strained = rows_.virials[structure] >= 0;
      const int work = count_movers(atom);
      if (work > 0 || strained || rows_.energies[structure] >= 0) {
        queue_.add(atom, work + (strained ? kStrainedLast : 0));
      }
    }
    BondLists<Floats> bonds(potential_, structures_);
    const Centre* batch = nullptr;
    while ((n_ = queue_.next(kLanes, batch)) > 0) {
      species_ = batch[0].species;
      bonds.reset();
      std::size_t most_movers = 0;
      for (int lane = 0; lane < n_; ++lane) {
        list_movers(batch[lane].site, lanes_[lane]);
        most_movers = std::max(most_movers, lanes_[lane].movers.size());
        bonds.set_centre(lane, batch[lane].site);
        constexpr double kStill[3] = {};
        for (const Bond& bond : lanes_[lane].bonds) bonds.add(lane, bond, kStill);
      }
      tangent_.start(species_, bonds, false);
      energy_rows();
      virial_rows(bonds);
      for (std::size_t index = 0; index < most_movers; ++index) force_rows(index, bonds);
    }
  }

 private:
  static constexpr int kLanes = kWidth<Floats>;
  // Added to the work of an atom with virial rows, so that such atoms share their batches.
  static constexpr int kStrainedLast = 1000;

  // An atom with force rows, and the bonds of a lane that end on it or its images.
  struct Mover {
    int atom;
    int first_bond;
    int last_bond;
  };

  struct Lane {
    int atom = 0;
    int structure = 0;
    std::vector<Bond> bonds;    // those to movers come first
    std::vector<Mover> movers;  // itself first, and then by species
  };

  int count_movers(int atom) {
    int count = rows_.forces[atom] >= 0 ? 1 : 0;
    seen_by_[atom] = atom;
    for (int k = 0; k < structures_.count(atom); ++k) {
      const int other = structures_.atom_of(structures_.neighbours(atom)[k]);
      count += rows_.forces[other] >= 0 && seen_by_[other] != atom ? 1 : 0;
      seen_by_[other] = atom;
    }
    return count;
  }

  // Lanes whose movers are of one species change only one kind of bond in a pass.
  void list_movers(int atom, Lane& lane) const {
    lane.atom = atom;
    lane.structure = structures_.structure_of(atom);
    std::vector<Bond>& bonds = lane.bonds;
    bonds.clear();
    for (int k = 0; k < structures_.count(atom); ++k) bonds.emplace_back(structures_, atom, k);
    const auto end = std::partition(bonds.begin(), bonds.end(), [&](const Bond& bond) {
      return bond.atom != atom && rows_.forces[bond.atom] >= 0;
    });
    std::sort(bonds.begin(), end, [](const Bond& a, const Bond& b) {
      return a.species != b.species ? a.species < b.species : a.atom < b.atom;
    });
    lane.movers.clear();
    if (rows_.forces[atom] >= 0) lane.movers.push_back({atom, 0, static_cast<int>(bonds.size())});
    for (int k = 0; k < end - bonds.begin(); ++k) {
      if (k == 0 || bonds[k].atom != bonds[k - 1].atom)
        lane.movers.push_back({bonds[k].atom, k, k});
      ++lane.movers.back().last_bond;
    }
  }

  void energy_rows() {
    int rows[kLanes];
    for (int lane = 0; lane < n_; ++lane) rows[lane] = rows_.energies[lanes_[lane].structure];
    if (*std::max_element(rows, rows + n_) >= 0) add_rows(rows, 0, nullptr);
  }

  // `bonds` must still hold all bonds.
  void virial_rows(BondLists<Floats>& bonds) {
    int rows[kLanes];
    for (int lane = 0; lane < n_; ++lane) rows[lane] = rows_.virials[lanes_[lane].structure];
    if (*std::max_element(rows, rows + n_) < 0) return;
    for (int component = 0; component < 6; ++component) {
      bonds.set_strain(component);
      add_rows(rows, component, &bonds);
    }
  }

  // For the mover with this index in each lane.
  void force_rows(std::size_t index, BondLists<Floats>& bonds) {
    int rows[kLanes];
    bonds.reset();
    for (int lane = 0; lane < n_; ++lane) {
      const Lane& centre = lanes_[lane];
      rows[lane] = -1;
      if (index >= centre.movers.size()) continue;
      const Mover& mover = centre.movers[index];
      rows[lane] = rows_.forces[mover.atom];
      const double change[] = {mover.atom == centre.atom ? 1.0 : -1.0, 0.0, 0.0};
      for (int k = mover.first_bond; k < mover.last_bond; ++k) {
        if (centre.bonds[k].atom != centre.atom) bonds.add(lane, centre.bonds[k], change);
      }
    }
    for (int axis = 0; axis < 3; ++axis) {
      if (axis > 0) bonds.turn_changes();
      add_rows(rows, axis, &bonds);
    }
  }

  // One pass: for the changes in `bonds`, or without them for the energy itself. It adds to the row
  // that is `offset` behind the first of each lane.
  void add_rows(const int* first_rows, int offset, const BondLists<Floats>* bonds) {
    int rows[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) {
      rows[lane] = lane < n_ && first_rows[lane] >= 0 ? first_rows[lane] + offset : -1;
    }
    matrix_.choose(rows);
    if (bonds != nullptr) tangent_.set_changes(*bonds);
    tangent_.differentiate(splat<Floats>(bonds != nullptr ? 0.0F : 1.0F), by_weights_, false);
    matrix_.add(by_weights_, 0, plan_.n_mix_weights);
    matrix_.add(by_weights_, plan_.species_weights(species_),
                plan_.n_species_mix_weights + plan_.n_own * plan_.n_biases);
    for (int index = 0; index < static_cast<int>(plan_.shells.size()); ++index) {
      const Shell& shell = plan_.shells[index];
      for (int t = 0; t < plan_.n_kinds(); ++t) {
        if (!tangent_.present(index, t)) continue;
        matrix_.add(by_weights_, plan_.pair_weights(species_, t) + shell.first_weight,
                    shell.n_weights);
      }
    }
  }

  const Potential& potential_;
  const Plan& plan_;
  const Structures& structures_;
  const Rows& rows_;
  AtomQueue queue_;
  Tangent<Floats> tangent_;
  std::vector<int> seen_by_;  // by atom: the last centre that has counted it
  Buffer memory_;
  Floats* const by_weights_;
  RowMatrix& matrix_;
  Lane lanes_[kLanes];
  int n_ = 0;
  int species_ = 0;
};

// The rows of `all` that start from `first` to before `limit`, counted from `first`.
struct RowWindow {
  RowWindow(const Structures& structures, const Rows& all, int first, int limit) : rows(all) {
    rows.count = 0;
    const auto pick = [&](const int* starts, int n, int size, std::vector<int>& picked) {
      picked.assign(n, -1);
      for (int k = 0; k < n; ++k) {
        if (starts[k] < first || starts[k] >= limit) continue;
        picked[k] = starts[k] - first;
        rows.count = std::max(rows.count, picked[k] + size);
      }
      return picked.data();
    };
    rows.energies = pick(all.energies, structures.n_structures(), 1, starts_[0]);
    rows.forces = pick(all.forces, structures.n_atoms(), 3, starts_[1]);
    rows.virials = pick(all.virials, structures.n_structures(), 6, starts_[2]);
    rows.count = std::max(rows.count, std::min(limit, all.count) - first);
  }

  Rows rows;

 private:
  std::vector<int> starts_[3];
};

// A row holds every weight while it is summed, and those grow with the square of the species. So
// where they are many, only some rows are summed at a time.
inline void local_jacobian(const Potential& potential, const Structures& structures,
                           const Rows& rows, float* result, std::size_t stride) {
  constexpr int kMostValues = 5'000'000;
  constexpr int kLeastRows = 16;
  const Plan& plan = potential.plan();
  const Pullback pullback(plan.program, potential.cells(), rows.coordinates);
  const int size = std::max(1, kMostValues / plan.n_weights() / kLeastRows) * kLeastRows;
  for (int first = 0; first < rows.count;) {
    const RowWindow window(structures, rows, first, first + size);
    RowMatrix matrix(window.rows.count, plan.n_weights());
    JacobianRows(potential, structures, window.rows, matrix).accumulate();
    matrix.write(pullback, result + first, stride);
    first += window.rows.count;
  }
}

}  // namespace etn::ETN_TARGET
