// A network compiled into a flat list of steps over numbered slots; see docs/architecture.md.
#pragma once

#include <vector>

#include "etn/limits.h"
#include "etn/model.h"
#include "etn/step.h"
#include "etn/weights.h"

namespace etn {

// A block of n channels of angular momentum l takes n (2l + 1) slots, channel by channel.
// One slot holds one number for each atom of a batch.

// One channel of a features node.
struct Channel {
  int slot;
  int n_radial;
  int weight;  // of its first Chebyshev coefficient, within the weights of a species pair
};

// out[n][m] += sum over k of weights[weight + n * Step::n_terms + k] * term[k][m]
struct Mix {
  int out;
  int n_out;
  int weight;
};

// network += sum over k < size of slot[a + k] * slot[b + k]
struct Dot {
  int a;
  int b;
  int size;
};

struct Plan {
  // Segments of the weights start at multiples of this, the widest batch.
  static constexpr int kAlignment = 16;

  // Throws Error if the network is beyond the limits.
  explicit Plan(const Model& model);

  // Weights: those of the mixes; then for each centre species its biases, one for each channel of
  // l = 0, and its Chebyshev coefficients for each neighbour species.
  int bias_weights(int s) const { return n_mix_weights + s * (n_biases + n_species * n_pair); }
  int pair_weights(int s, int t) const { return bias_weights(s) + n_biases + t * n_pair; }
  int n_weights() const { return bias_weights(n_species); }

  int n_species = 0;
  int max_l = 0;
  int n_slots = 0;
  int n_feature_slots = 0;            // features take the first slots
  std::vector<int> ones;              // slots that hold the constant 1
  std::vector<Channel> channels;      // by l, then by node
  int first_channel[kMaxL + 2] = {};  // of each l
  std::vector<Step> steps;
  std::vector<Mix> mixes;
  std::vector<Dot> dots;
  int largest_step = 0;  // slots for the terms of any one step
  int all_steps = 0;     // slots for the terms of all steps
  int n_mix_weights = 0;
  int n_biases = 0;
  int n_pair = 0;
  long long operations = 0;  // multiply-adds of the steps, forwards and backwards
  WeightProgram program;

  // Slot of the first channel of each l of each features node, after the constant.
  struct FeatureBlock {
    int l;
    int slot;
    int n;
  };
  std::vector<FeatureBlock> feature_blocks;
};

}  // namespace etn
