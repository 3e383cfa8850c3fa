#include "etn/moving.h"

#include <algorithm>
#include <cmath>

#include "etn/error.h"

namespace etn {

void MovingStructure::evaluate(const Potential& potential, const Frame& frame,
                               const Structures::Outputs& outputs, Precision precision) {
  const std::lock_guard<std::mutex> lock(mutex_);
  const Model& model = potential.model();
  for (int atom = 0; atom < frame.n; ++atom) {
    if (frame.species[atom] < 0 || frame.species[atom] >= model.n_species()) {
      throw Error(model.source + ": a species index is not one of the model");
    }
  }
  const double moved = resembles(model, frame) ? drift(frame) : INFINITY;
  try {
    if (moved <= skin_) {
      move(frame);
    } else {
      // A skin makes the search slower, so only a frame that is near the last one gets it.
      search(model, frame, moved < 2 * kSkin ? kSkin : 0.0);
    }
    structures_->evaluate(potential, precision, outputs, *lists_, workspace_);
  } catch (const Error&) {
    // The skin may be what exceeds a limit. If not, this fails too, and names the atoms.
    search(model, frame, 0.0);
    structures_->evaluate(potential, precision, outputs, *lists_, workspace_);
  }
}

bool MovingStructure::resembles(const Model& model, const Frame& frame) const {
  return lists_ && model.cutoff == cutoff_ && model.inputs.width() == structures_->input_width() &&
         frame.n == structures_->n_atoms() &&
         std::equal(periodic_.begin(), periodic_.end(), frame.periodic);
}

// A bound on how much shorter any bond that the lists leave out has become, by the strain of the
// cell and by the moves of both its atoms on top of that. It is infinite if a number is not finite.
double MovingStructure::drift(const Frame& frame) const {
  Matrix strain{};  // position a changes component b by strain[a][b]
  for (int k = 0; k < 3; ++k) {
    for (int ab = 0; periodic_[k] != 0 && ab < 9; ++ab) {
      strain[ab / 3][ab % 3] +=
          dual_[k][ab / 3] * (frame.cell[3 * k + ab % 3] - lattice_[k][ab % 3]);
    }
  }
  double strain_squared = 0.0;
  for (const Vector& row : strain) strain_squared += dot(row, row);
  bool finite = std::isfinite(strain_squared);
  double most_squared = 0.0;
  for (std::size_t first = 0; first < positions_.size(); first += 3) {
    const double* old = &positions_[first];
    Vector step;
    for (int b = 0; b < 3; ++b) {
      step[b] = frame.positions[first + b] - old[b] -
                (old[0] * strain[0][b] + old[1] * strain[1][b] + old[2] * strain[2][b]);
    }
    finite &= std::isfinite(dot(step, step));
    most_squared = std::max(most_squared, dot(step, step));
  }
  if (!finite) return INFINITY;
  return std::sqrt(strain_squared) * (cutoff_ + skin_) + 2 * std::sqrt(most_squared);
}

void MovingStructure::search(const Model& model, const Frame& frame, double skin) {
  ++n_searches_;
  lists_.reset();
  Structures& structures = structures_.emplace(model.cutoff + skin, model.inputs.width());
  structures.add(frame.n, frame.positions, frame.species, frame.cell, frame.periodic, frame.inputs);
  cutoff_ = model.cutoff;
  skin_ = skin;
  std::copy_n(frame.periodic, 3, periodic_.begin());
  lattice_ = Box(frame.cell, frame.periodic).lattice;
  dual_ = frame.n > 0 ? dual_basis(lattice_, frame.periodic) : Matrix{};
  positions_.assign(frame.positions, frame.positions + 3 * static_cast<std::size_t>(frame.n));
  shifts_.resize(structures.n_sites());
  for (int index = 0; index < structures.n_sites(); ++index) {
    const Site& site = structures.site(index);
    const double* r = frame.positions + 3 * static_cast<std::size_t>(structures.atom_of(index));
    const Vector offset{site.x - r[0], site.y - r[1], site.z - r[2]};
    for (int k = 0; k < 3; ++k) shifts_[index][k] = std::rint(dot(offset, dual_[k]));
  }
  lists_.emplace(structures);
}

void MovingStructure::move(const Frame& frame) {
  Structures& structures = *structures_;
  const Box box(frame.cell, frame.periodic);
  const Matrix& lattice = box.lattice;
  structures.set_box(0, box);
  for (int index = 0; index < structures.n_sites(); ++index) {
    const std::size_t atom = structures.atom_of(index);
    const Vector& n = shifts_[index];
    const auto shifted = [&](int c) {
      return frame.positions[3 * atom + c] +
             (n[0] * lattice[0][c] + n[1] * lattice[1][c] + n[2] * lattice[2][c]);
    };
    structures.set_site(
        index, {shifted(0), shifted(1), shifted(2), static_cast<double>(frame.species[atom])});
  }
  structures.set_inputs(frame.inputs);
}

}  // namespace etn
