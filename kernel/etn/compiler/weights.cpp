#include "etn/compiler/weights.h"

#include <algorithm>

#include "etn/error.h"
#include "etn/limits.h"

namespace etn {

void check_operations(long long count) {
  if (count > kMaxOperations) {
    throw Error("the network is too large: it needs over 30,000,000 multiplications");
  }
}

int WeightProgram::new_cells(long long count) {
  check_operations(n_cells + count);
  const int first = n_cells;
  n_cells += static_cast<int>(count);
  return first;
}

void WeightProgram::add(int target, double factor, int left, int right) {
  check_operations(static_cast<long long>(terms.size()) + 1);
  terms.push_back({target, left, right, factor});
}

int WeightProgram::sum(int left, int right) {
  if (left == zero()) return right;
  const int target = new_cells(1);
  add(target, 1.0, left, one());
  add(target, 1.0, right, one());
  return target;
}

std::vector<double> WeightProgram::run(const double* parameters) const {
  std::vector<double> cells(n_cells, 0.0);
  std::copy_n(parameters, n_parameters, cells.begin());
  cells[one()] = 1.0;
  for (const Term& term : terms) {
    cells[term.target] += term.factor * cells[term.left] * cells[term.right];
  }
  return cells;
}

}  // namespace etn
