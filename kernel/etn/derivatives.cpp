#include "etn/derivatives.h"

#include "etn/backend.h"
#include "etn/error.h"

namespace etn {
namespace {

void check_rows(const int* first_rows, int n, int width, int count) {
  for (int k = 0; k < n; ++k) {
    if (first_rows[k] >= 0 && first_rows[k] > count - width)
      throw Error("a row lies outside the Jacobian");
  }
}

void check_basis(const Model& model) {
  if (model.basis.scaled) {
    throw Error(model.source + ": a model with a scaled basis can only be fitted in batches");
  }
}

void check_coordinates(const Coordinates& coordinates, int n_parameters) {
  for (int index = 0; coordinates.starts != nullptr && index < coordinates.count; ++index) {
    for (int k = coordinates.starts[index]; k < coordinates.starts[index + 1]; ++k) {
      if (coordinates.parameters[k] < 0 || coordinates.parameters[k] >= n_parameters)
        throw Error("a coordinate moves a parameter that does not exist");
    }
  }
}

}  // namespace

void loss_gradient(const Potential& potential, const Structures& structures, const Seeds& seeds,
                   double* gradient) {
  structures.check(potential.model());
  check_basis(potential.model());
  backend(potential.isa()).loss_gradient(potential, structures, seeds, gradient);
}

void jacobian(const Potential& potential, const Structures& structures, const Rows& rows,
              float* jacobian, std::size_t stride) {
  structures.check(potential.model());
  check_basis(potential.model());
  check_rows(rows.energies, structures.n_structures(), 1, rows.count);
  check_rows(rows.forces, structures.n_atoms(), 3, rows.count);
  check_rows(rows.virials, structures.n_structures(), 6, rows.count);
  check_coordinates(rows.coordinates, potential.plan().program.n_parameters);
  backend(potential.isa()).jacobian(potential, structures, rows, jacobian, stride);
}

}  // namespace etn
