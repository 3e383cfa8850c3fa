// The weights of the features: biases, and Chebyshev coefficients for each kind of bond.
#pragma once

#include "etn/model.h"
#include "etn/plan.h"

namespace etn {

// Refuses weights that are beyond the limits before any memory goes to them.
void check_radial_weights(const Model& model);

// Multiplies the tensors of the features out, in a plan whose weights have their places.
void add_radial_weights(const Model& model, Plan& plan);

}  // namespace etn
