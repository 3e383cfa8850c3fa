// Turns the nodes that follow the features into the steps of a plan.
#pragma once

#include <vector>

#include "etn/model.h"
#include "etn/plan.h"

namespace etn {

// For each node that is `features`, the first slot of each l.
using FeatureSlots = std::vector<std::vector<int>>;

// Appends to a plan whose features have been placed.
void compile_network(const Model& model, const FeatureSlots& features, Plan& plan);

}  // namespace etn
