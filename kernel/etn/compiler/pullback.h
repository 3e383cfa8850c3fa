// A WeightProgram run backwards at one point, reduced to the sums that some derivatives need.
#pragma once

#include <vector>

#include "etn/compiler/weights.h"

namespace etn {

// A sparse matrix, row by row, of the derivative of each parameter by each of the coordinates in
// which a caller works. Without `starts`, the coordinates are the parameters.
struct Coordinates {
  int count = 0;
  const int* starts = nullptr;      // [count + 1]: where the entries of each coordinate start
  const int* parameters = nullptr;  // by entry
  const float* factors = nullptr;   // by entry
};

// Turns derivatives by the weights into derivatives by coordinates. It works on numbered lines: the
// weights are the first, and each sum gives the next. The last sums are the coordinates.
struct Pullback {
  struct Entry {
    int line;
    float factor;
  };

  // `cells` are the result of WeightProgram::run.
  Pullback(const WeightProgram& program, const std::vector<double>& cells,
           const Coordinates& coordinates);

  int n_sums() const { return static_cast<int>(ends.size()); }

  std::vector<Entry> entries;
  std::vector<int> ends;  // of the entries of each sum
  int n_inner = 0;        // the sums that are no coordinates; only these are read again
};

}  // namespace etn
