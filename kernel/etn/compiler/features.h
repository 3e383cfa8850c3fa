// Gives the features their slots and their shells.
#pragma once

#include <vector>

#include "etn/compiler/blocks.h"
#include "etn/model.h"
#include "etn/plan.h"

namespace etn {

// Returns the output of each node, which is empty unless it is `features`.
std::vector<Value> place_features(const Model& model, Plan& plan);

}  // namespace etn
