// The Backend of the instruction set that ETN_TARGET and ETN_VECTOR_BYTES name.
#pragma once

#include "etn/md/describe.h"
#include "etn/md/evaluate.h"
#include "etn/md/stages.h"
#include "etn/training/gradient.h"
#include "etn/training/jacobian.h"
#include "etn/training/staged_tangent.h"

namespace etn::ETN_TARGET {

inline Totals evaluate(const Potential& potential, const Neighbourhoods& atoms,
                       const Request& request, Workspace& workspace) {
  if (potential.plan().n_stages() > 1) {
    return StagedEvaluation(potential, atoms, request, workspace).run();
  }
  if (request.precision == Precision::kMixed) {
    return evaluate_local<Floats>(potential, atoms, request, workspace);
  }
  return evaluate_local<Doubles>(potential, atoms, request, workspace);
}

inline void loss_gradient(const Potential& potential, const Structures& structures,
                          const Seeds& seeds, double* gradient) {
  const auto routine = potential.plan().n_stages() > 1        ? staged_loss_gradient
                       : seeds.precision == Precision::kMixed ? local_loss_gradient<Floats>
                                                              : local_loss_gradient<Doubles>;
  routine(potential, structures, seeds, gradient);
}

inline void jacobian(const Potential& potential, const Structures& structures, const Rows& rows,
                     float* result, std::size_t stride) {
  const auto routine = potential.plan().n_stages() > 1 ? staged_jacobian : local_jacobian;
  routine(potential, structures, rows, result, stride);
}

// Each backend's one source file includes this once.
// NOLINTNEXTLINE(misc-definitions-in-headers)
const Backend kBackend{ETN_VECTOR_BYTES, kPermuteVectors, evaluate,
                       describe,         loss_gradient,   jacobian};

}  // namespace etn::ETN_TARGET
