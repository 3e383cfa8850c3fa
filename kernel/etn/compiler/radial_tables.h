// The radial functions in the form that the MD path evaluates.
#pragma once

#include <vector>

#include "etn/plan.h"

namespace etn {

// The channels of one shell for one monomial of the inputs, in Horner's form (math/radial.h).
template <class T>
struct RadialTable {
  std::vector<T> rows;     // [s][t][coefficient]
  std::vector<T> columns;  // [s][coefficient][t < column_size]; empty if the lanes cannot use it
  int row_size = 0;
  int column_size = 0;
};

// From the Chebyshev coefficients among `weights` to RadialTable::rows.
std::vector<double> horner_rows(const Plan& plan, const Shell& shell,
                                const std::vector<double>& weights, int monomial);

}  // namespace etn
