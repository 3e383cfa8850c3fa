// The numbers that a plan multiplies by, as polynomials in the model's parameters.
#pragma once

#include <vector>

namespace etn {

// A straight-line program over cells. The first cells are the parameters, then come the constants
// one and zero. Running it backwards turns a gradient by weights into a gradient by parameters.
struct WeightProgram {
  struct Term {  // cell[target] += factor * cell[left] * cell[right]
    int target;
    int left;
    int right;
    double factor;
  };

  explicit WeightProgram(int parameters) : n_parameters(parameters), n_cells(parameters + 2) {}

  int one() const { return n_parameters; }
  int zero() const { return n_parameters + 1; }
  // The first of `count` new cells. These three throw Error beyond kMaxOperations.
  int new_cells(long long count);
  void add(int target, double factor, int left, int right);
  int sum(int left, int right);  // a cell that holds the sum of two

  std::vector<double> run(const double* parameters) const;

  int n_parameters;
  int n_cells;
  std::vector<Term> terms;
  std::vector<int> weight_cells;  // the cell of each weight
};

// Throws Error if `count` is beyond kMaxOperations.
void check_operations(long long count);

}  // namespace etn
