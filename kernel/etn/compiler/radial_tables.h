// The radial functions in the form that the MD path evaluates.
#pragma once

#include <vector>

#include "etn/plan.h"

namespace etn {

// From the Chebyshev coefficients among `weights` to Horner's form, [s][t][coefficient].
std::vector<double> horner_rows(const Plan& plan, const std::vector<double>& weights, int monomial);

}  // namespace etn
