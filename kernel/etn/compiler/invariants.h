// The steps of the nodes that take dots of channels: `normalise` and `layer`.
#pragma once

#include <vector>

#include "etn/compiler/steps.h"

namespace etn {

class Invariants {
 public:
  Invariants(Plan& plan, Folder& folder, StepList& steps)
      : plan_(plan), folder_(folder), steps_(steps) {}

  // Writes x / sqrt(1 + q) to the slots of `out`, which has the irreps of x.
  void normalise(Value& x, const Value& out);

  // Returns the slots of W c for a layer of n channels.
  Leg mix(const std::vector<Value*>& inputs, const Slices& matrix, int n);

 private:
  int scaled(double factor, int cell);
  Slices mean_square(const Block& block);
  Slices selection(const Block& block);
  Slices columns(const Slices& matrix, int n_rows, int first, int count, double factor);

  Plan& plan_;
  Folder& folder_;
  StepList& steps_;
};

}  // namespace etn
