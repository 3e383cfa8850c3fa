// The Backend of the instruction set that ETN_TARGET and ETN_VECTOR_BYTES name.
#pragma once

#include "etn/lanes/describe.h"
#include "etn/lanes/evaluate.h"
#include "etn/lanes/gradient.h"
#include "etn/lanes/jacobian.h"

namespace etn::ETN_TARGET {

inline Totals evaluate(const Potential& potential, const Neighbourhoods& atoms,
                       const Request& request, Workspace& workspace) {
  if (request.precision == Precision::kMixed) {
    return Evaluation<Floats>(potential, atoms, request, workspace).run();
  }
  return Evaluation<Doubles>(potential, atoms, request, workspace).run();
}

// Each backend's one source file includes this once.
// NOLINTNEXTLINE(misc-definitions-in-headers)
const Backend kBackend{ETN_VECTOR_BYTES, kPermuteVectors, evaluate,
                       describe,         loss_gradient,   jacobian};

}  // namespace etn::ETN_TARGET
