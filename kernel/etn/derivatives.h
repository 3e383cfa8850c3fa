// Derivatives of energies, forces and virials by the parameters, for fitting.
// They are those of the bare network (Potential::bare), so they are zero for lone_energy.
#pragma once

#include <cstddef>

#include "etn/compiler/pullback.h"
#include "etn/potential.h"
#include "etn/structures.h"

namespace etn {

// The derivatives of a loss by the predictions. Forces and virials may be null.
struct Seeds {
  const double* energies = nullptr;          // [structure]
  const double* forces = nullptr;            // [atom][3]
  const double* virials = nullptr;           // [structure][3][3]
  Precision precision = Precision::kDouble;  // a model that is not local ignores it
};

// Writes the derivative of that loss by each parameter.
void loss_gradient(const Potential& potential, const Structures& structures, const Seeds& seeds,
                   double* gradient);

// Which row of a Jacobian each prediction takes; -1 leaves it out.
struct Rows {
  int count = 0;
  const int* energies = nullptr;  // [structure]
  const int* forces = nullptr;    // [atom]: the first of three rows
  const int* virials = nullptr;   // [structure]: the first of six rows, xx yy zz yz xz xy
  Coordinates coordinates;        // what the derivatives are by
};

// Writes the derivative of row r by coordinate p to jacobian[p * stride + r]. Single precision is
// enough for a curvature, and twice as fast. Throws Error for an index out of range.
void jacobian(const Potential& potential, const Structures& structures, const Rows& rows,
              float* jacobian, std::size_t stride);

}  // namespace etn
