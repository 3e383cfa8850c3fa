// Turns the nodes that follow the features into the steps of a plan.
#pragma once

#include <vector>

#include "etn/compiler/blocks.h"
#include "etn/model.h"
#include "etn/plan.h"

namespace etn {

// Appends to a plan whose features have been placed; `features` is what place_features() returns.
void compile_network(const Model& model, const std::vector<Value>& features, Plan& plan);

}  // namespace etn
