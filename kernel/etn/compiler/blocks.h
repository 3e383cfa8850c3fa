// The output of a node while a network is compiled: slots, and the matrices still owed to them.
#pragma once

#include <map>
#include <tuple>
#include <vector>

#include "etn/compiler/weights.h"
#include "etn/model.h"

namespace etn {

// The slots of n channels.
struct Leg {
  int size() const { return n * (2 * l + 1); }
  int end() const { return slot + size(); }
  bool operator==(const Leg& other) const { return slot == other.slot && n == other.n; }
  bool operator<(const Leg& other) const {
    return std::tie(l, slot, n) < std::tie(other.l, other.slot, other.n);
  }

  int l = 0;
  int slot = 0;
  int n = 0;
};

// The entries of a tensor, as cells of the WeightProgram.
using Cells = std::vector<int>;

// One tensor for all centres, or one for each species of centre.
using Slices = std::vector<Cells>;

inline const Cells& slice(const Slices& tensor, std::size_t species) {
  return tensor[tensor.size() == 1 ? 0 : species];
}

// An array of the model. It has `count` slices along its first axis, or 1 if it has no such axis.
Slices slices_of(const Array& array, int count);

// The n channels of one irrep of a node's output. They are `matrix` (n by base.n) times `base`, or
// the channels of `base` that `picks` lists, or with neither `base` itself.
struct Block {
  static Block of(const Leg& leg) { return {leg, leg.n, {}, {}}; }
  bool is_base() const { return matrix.empty() && picks.empty(); }
  // Without a matrix: the channel of `base` that is channel k.
  int pick(int k) const { return picks.empty() ? k : picks[k]; }

  Leg base;
  int n = 0;
  Slices matrix;
  std::vector<int> picks;
};

using Value = std::map<Irrep, Block>;

// Whether two blocks are channels of one unbroken run of slots, so that joining them is free.
bool touch(const Block& x, const Block& y);
// The channels of x and then those of y, which must touch.
Block joined(const Block& x, const Block& y);

// Multiplies tensors out. A dry one only counts the terms, and returns tensors without meaning.
class Folder {
 public:
  Folder(WeightProgram& program, bool dry) : program_(program), dry_(dry) {}

  // Makes the middle axis of tensor[outer][block.n][inner] run over the channels of block.base.
  Slices onto_base(const Slices& tensor, int outer, int inner, const Block& block);

  // Throws Error once the terms are beyond the limit.
  void count_terms(long long count) { check_operations(n_terms_ += count); }
  bool dry() const { return dry_; }

 private:
  Cells times_matrix(const Cells& tensor, int outer, int inner, const Block& block,
                     const Cells& matrix);
  Cells times_picks(const Cells& tensor, int outer, int inner, const Block& block);

  WeightProgram& program_;
  bool dry_;
  long long n_terms_ = 0;
};

}  // namespace etn
