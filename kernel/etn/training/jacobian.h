// Rows of the Jacobian. A site energy takes part in the force rows of every atom that it sees, so
// each lane works through a list of rows, one tangent pass for each.
#pragma once

#include "etn/training/tangent.h"

namespace etn::ETN_TARGET {

class JacobianRows {
 public:
  JacobianRows(const Potential& potential, const Structures& structures, const Rows& rows)
      : potential_(potential),
        plan_(potential.plan()),
        structures_(structures),
        rows_(rows),
        queue_(structures),
        tangent_(potential),
        by_weights_(reserve<Floats>(memory_[0], plan_.n_weights())),
        row_size_(plan_.n_weights() / kLanes),
        matrix_(reserve<Floats>(memory_[1], row_size_ * rows.count)) {}

  void accumulate() {
    for (int atom = 0; atom < structures_.n_atoms(); ++atom) {
      list_movers(atom, lanes_[0]);
      const int structure = structures_.structure_of(atom);
      const bool strained = rows_.virials[structure] >= 0;
      const auto work = static_cast<int>(lanes_[0].movers.size());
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
      for (int component = 0; component < 6; ++component) virial_rows(component, bonds);
      for (std::size_t k = 0; k < 3 * most_movers; ++k)
        force_rows(k / 3, static_cast<int>(k % 3), bonds);
    }
  }

  // From weights to parameters, with one row in each lane.
  void write(float* jacobian, std::size_t stride) {
    const WeightProgram& program = plan_.program;
    auto* by_cells = reserve<Floats>(memory_[0], program.n_cells);
    for (int first = 0; first < rows_.count; first += kLanes) {
      const int n = std::min(kLanes, rows_.count - first);
      clear(by_cells, program.n_cells);
      for (std::size_t block = 0; block < row_size_; ++block) {
        Floats square[kLanes];
        ETN_UNROLL
        for (int lane = 0; lane < kLanes; ++lane) {
          square[lane] = matrix_[(first + std::min(lane, n - 1)) * row_size_ + block];
        }
        transpose(square);
        const int* cells = &program.weight_cells[block * kLanes];
        ETN_UNROLL
        for (int k = 0; k < kLanes; ++k) by_cells[cells[k]] += square[k];
      }
      run_backwards(potential_, by_cells);
      for (int p = 0; p < program.n_parameters; ++p) {
        std::memcpy(jacobian + p * stride + first, &by_cells[p], n * sizeof(float));
      }
    }
  }

 private:
  static constexpr int kLanes = kWidth<Floats>;
  // Added to the work of an atom with virial rows, so that such atoms share their batches.
  static constexpr int kStrainedLast = 1000;

  struct Lane {
    int atom = 0;
    int structure = 0;
    std::vector<Bond> bonds;
    std::vector<int> movers;  // the atoms with force rows that it sees; itself first
  };

  void list_movers(int atom, Lane& lane) const {
    lane.atom = atom;
    lane.structure = structures_.structure_of(atom);
    lane.bonds.clear();
    lane.movers.clear();
    if (rows_.forces[atom] >= 0) lane.movers.push_back(atom);
    for (int k = 0; k < structures_.count(atom); ++k) {
      lane.bonds.push_back(Bond(structures_, atom, k));
      const int other = lane.bonds.back().atom;
      if (rows_.forces[other] >= 0 &&
          std::find(lane.movers.begin(), lane.movers.end(), other) == lane.movers.end()) {
        lane.movers.push_back(other);
      }
    }
  }

  void energy_rows() {
    int rows[kLanes];
    for (int lane = 0; lane < n_; ++lane) rows[lane] = rows_.energies[lanes_[lane].structure];
    add_rows(rows, nullptr);
  }

  void virial_rows(int component, BondLists<Floats>& bonds) {
    int rows[kLanes];
    bonds.reset();
    for (int lane = 0; lane < n_; ++lane) {
      const int first = rows_.virials[lanes_[lane].structure];
      rows[lane] = first < 0 ? -1 : first + component;
      if (first < 0) continue;
      for (const Bond& bond : lanes_[lane].bonds) {
        double change[3] = {};
        strain_change(component, bond, change);
        bonds.add(lane, bond, change);
      }
    }
    add_rows(rows, &bonds);
  }

  void force_rows(std::size_t index, int axis, BondLists<Floats>& bonds) {
    int rows[kLanes];
    bonds.reset();
    for (int lane = 0; lane < n_; ++lane) {
      const Lane& centre = lanes_[lane];
      rows[lane] = -1;
      if (index >= centre.movers.size()) continue;
      const int mover = centre.movers[index];
      rows[lane] = rows_.forces[mover] + axis;
      const bool itself = mover == centre.atom;
      double change[3] = {};
      change[axis] = itself ? 1.0 : -1.0;
      for (const Bond& bond : centre.bonds) {
        if ((bond.atom == mover) != itself) bonds.add(lane, bond, change);
      }
    }
    add_rows(rows, &bonds);
  }

  // One pass: for the changes in `bonds`, or without them for the energy itself.
  void add_rows(const int* rows, const BondLists<Floats>* bonds) {
    if (*std::max_element(rows, rows + n_) < 0) return;
    if (bonds != nullptr) tangent_.set_changes(*bonds);
    tangent_.differentiate(splat<Floats>(bonds != nullptr ? 0.0F : 1.0F), by_weights_, false);
    add_segment(rows, 0, plan_.n_mix_weights);
    add_segment(rows, plan_.species_weights(species_),
                plan_.n_species_mix_weights + plan_.n_own * plan_.n_biases);
    for (int index = 0; index < static_cast<int>(plan_.shells.size()); ++index) {
      const Shell& shell = plan_.shells[index];
      for (int t = 0; t < plan_.n_kinds(); ++t) {
        if (!tangent_.present(index, t)) continue;
        add_segment(rows, plan_.pair_weights(species_, t) + shell.first_weight, shell.n_weights);
      }
    }
  }

  void add_segment(const int* rows, int first, int size) {
    Floats* targets[kLanes];
    for (int lane = 0; lane < kLanes; ++lane) {
      targets[lane] = lane < n_ && rows[lane] >= 0 ? matrix_ + rows[lane] * row_size_ : nullptr;
    }
    for (int block = first / kLanes; block < (first + size) / kLanes; ++block) {
      Floats square[kLanes];
      ETN_UNROLL
      for (int k = 0; k < kLanes; ++k) square[k] = by_weights_[block * kLanes + k];
      transpose(square);
      ETN_UNROLL
      for (int lane = 0; lane < kLanes; ++lane) {
        if (targets[lane] != nullptr) targets[lane][block] += square[lane];
      }
    }
  }

  const Potential& potential_;
  const Plan& plan_;
  const Structures& structures_;
  const Rows& rows_;
  AtomQueue queue_;
  Tangent<Floats> tangent_;
  Buffer memory_[2];
  Floats* const by_weights_;
  const std::size_t row_size_;  // in vectors
  Floats* const matrix_;        // [row][weight]
  Lane lanes_[kLanes];
  int n_ = 0;
  int species_ = 0;
};

inline void local_jacobian(const Potential& potential, const Structures& structures,
                           const Rows& rows, float* result, std::size_t stride) {
  JacobianRows matrix(potential, structures, rows);
  matrix.accumulate();
  matrix.write(result, stride);
}

}  // namespace etn::ETN_TARGET
