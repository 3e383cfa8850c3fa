// The steps of a plan, rearranged for molecular dynamics. Fitting needs the terms of every step,
// and so runs the plan as it is.
#pragma once

#include <vector>

#include "etn/step.h"

namespace etn {

struct Plan;

struct Move {
  enum class Kind {
    kStep,       // one step of the plan, with its own mixes
    kCouplings,  // several steps put their terms side by side, and one mix reads them all
    kPremixed,   // a is mixed into a'[n][j], and out[n] gains the couplings of a'[n][j] with b[j]
  };

  Kind kind;
  std::vector<Step> steps;  // for kPremixed, n_a is the number of outputs
  Mix mix{};                // its weights are the schedule's
  int n_in = 0;             // of the mix
  int kept = 0;             // the place of a'
};

struct Schedule {
  Schedule() = default;
  explicit Schedule(const Plan& plan);

  std::vector<Move> moves;
  std::vector<int> weights;  // the place of each among those of the plan
  int n_terms = 0;           // slots for the terms of any one move
  int n_kept = 0;            // slots for all a'
};

}  // namespace etn
