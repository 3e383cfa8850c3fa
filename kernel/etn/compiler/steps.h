// Collects the steps of a plan, and the weights of their mixes.
#pragma once

#include <array>
#include <map>
#include <tuple>
#include <vector>

#include "etn/compiler/blocks.h"
#include "etn/plan.h"

namespace etn {

// One block of an order-3 tensor, on the slots that it reads or writes.
struct Form {
  std::array<Leg, 3> legs;
  Slices cells;
};

// Of the legs of a form: the two that are coupled, and the one that they are mixed into.
using Order = std::array<int, 3>;

class StepList {
 public:
  StepList(Plan& plan, Folder& folder) : plan_(plan), folder_(folder) {}

  int size() const { return static_cast<int>(steps_.size()); }
  Leg new_leg(int l, int n);

  // Gives a block slots of its own, unless it has them.
  Leg materialise(Block& block);
  void add_copy(const Block& block, const Leg& out);
  // Returns the slots of the result.
  Leg add_function(int function, const Leg& in);
  // A step of its own that couples a with b, and adds `matrix` times the terms to `out`.
  void add_coupling(const Leg& a, const Leg& b, int split, const Leg& out, Slices matrix);
  // `out` stands for the third leg. All forms with one `out` must have equally many slices.
  void add_form(const Form& form, const Order& order, const Leg& out);
  // The operations that add_form() would add.
  long long cost(const Form& form, const Order& order);

  // Writes the steps and mixes to the plan, and gives all its weights their places.
  void finish();

 private:
  struct PendingMix {
    Leg out;
    Slices cells;  // out.n by n_terms
  };
  struct PendingStep {
    Step step;
    std::vector<PendingMix> mixes;
  };
  struct TableSummary {
    double scale = 0.0;
    int operations = 0;  // for one pair of channels, forwards and backwards
  };

  const TableSummary& table(int la, int lb, int lc);
  void count_operations(long long count) { check_operations(plan_.operations += count); }
  int split_of(const Form& form) const;
  PendingMix& mix_of(const Leg& a, const Leg& b, int split, const Leg& out, std::size_t n_slices);
  void add_terms(const Form& form, const Order& order, const Cells& cells, const Cells& target);
  void add_symmetric_terms(const Leg& leg, int split, const Cells& cells, const Cells& target);
  static void merge_neighbours(std::vector<PendingMix>& mixes);
  void place_weights();

  Plan& plan_;
  Folder& folder_;
  std::vector<PendingStep> steps_;
  std::map<std::tuple<Leg, Leg, int, int>, std::size_t> step_of_;  // by operands, lc and split
  std::map<std::array<int, 3>, TableSummary> tables_;
};

}  // namespace etn
