// Energies, forces and virials of a batch.
#pragma once

#include "batch.h"
#include "network.h"

namespace etn::teacher {

// Writes site_energies[atom], forces[atom][3], and by_strain[structure][3][3], which is the stress
// times the volume. The numbers do not depend on `threads`.
void evaluate(const Network& network, const Batch& batch, int threads, double* site_energies,
              double* forces, double* by_strain);

}  // namespace etn::teacher
