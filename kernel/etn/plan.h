// A network compiled into a flat list of steps over numbered slots; see docs/architecture.md.
#pragma once

#include <vector>

#include "etn/compiler/schedule.h"
#include "etn/compiler/weights.h"
#include "etn/limits.h"
#include "etn/model.h"
#include "etn/step.h"

namespace etn {

// A block of n channels of angular momentum l takes n (2l + 1) slots, channel by channel.
// One slot holds one number for each atom of a batch.

// One channel of a features node.
struct Channel {
  int slot;
  int n_radial;
  int weight;  // of its first Chebyshev coefficient, within the weights of a kind of bond
};

// The features that have one cutoff.
struct Shell {
  double cutoff = 0.0;
  int max_l = 0;
  std::vector<Channel> channels;      // by l, then by node
  int first_channel[kMaxL + 2] = {};  // of each l
  int first_weight = 0;               // its segment of the weights of a kind of bond
  int n_weights = 0;
  int first_sum[kMaxL + 2] = {};  // of each l, if the channels lie side by side in their order
};

// network += sum over k < size of slot[a + k] * slot[b + k]
struct Dot {
  int a;
  int b;
  int size;
};

// A message or a pool. It runs when every atom has done the steps before `first_step`.
struct Exchange {
  int first_step = 0;
  int n_radial = 0;  // 0 for a pool
  // For each number that an atom passes on:
  std::vector<int> in;       // its slot
  std::vector<int> out;      // the slot that receives it
  std::vector<int> weights;  // the first Chebyshev coefficient of its kernel
};

struct Plan {
  // Segments of the weights start at multiples of this, the widest batch.
  static constexpr int kAlignment = 16;
  static int aligned(int n) { return (n + kAlignment - 1) / kAlignment * kAlignment; }

  // Throws Error if the network is beyond the limits, or has embeddings.
  explicit Plan(const Model& model);

  // The weights start with those of the messages, and of the mixes that all species share. Then
  // each centre species has the weights of its own mixes; its biases, [n_own][scalar]; and its
  // Chebyshev coefficients for each kind of bond. A kind is a neighbour species and a monomial of
  // the inputs. Without inputs, n_own and n_monomials are 1.
  int n_kinds() const { return n_species * n_monomials; }
  int kind(int t, int monomial) const { return t * n_monomials + monomial; }
  int species_weights(int s) const {
    return n_mix_weights + s * (n_species_mix_weights + n_own * n_biases + n_kinds() * n_pair);
  }
  int bias_weights(int s) const { return species_weights(s) + n_species_mix_weights; }
  int pair_weights(int s, int kind) const {
    return bias_weights(s) + n_own * n_biases + kind * n_pair;
  }
  int n_weights() const { return species_weights(n_species); }

  // Exchanges cut the steps into stages. One past the last stage starts at the end of the steps.
  int n_stages() const { return static_cast<int>(exchanges.size()) + 1; }
  int first_step(int stage) const {
    if (stage == n_stages()) return static_cast<int>(steps.size());
    return stage == 0 ? 0 : exchanges[stage - 1].first_step;
  }

  int n_species = 0;
  int n_own = 1;
  int n_monomials = 1;
  int n_slots = 0;
  int n_feature_slots = 0;    // features take the first slots
  std::vector<double> norms;  // of the harmonics, by feature slot; 1 for a constant
  std::vector<int> ones;      // slots that hold the constant 1
  std::vector<int> scalars;   // slots of the features' channels of l = 0, by node
  // The first has the model's cutoff, and perhaps no channels. A second has a shorter one.
  std::vector<Shell> shells;
  std::vector<Step> steps;
  std::vector<Mix> mixes;
  std::vector<Dot> dots;
  std::vector<Exchange> exchanges;
  int descriptor_slot = -1;  // the first of the scalars of Model::descriptor_node
  int largest_step = 0;      // slots for the terms of any one step
  int all_steps = 0;         // slots for the terms of all steps
  int n_mix_weights = 0;
  int n_species_mix_weights = 0;
  int n_biases = 0;
  int n_pair = 0;
  long long operations = 0;  // multiply-adds of the steps, forwards and backwards
  WeightProgram program;
  Schedule schedule;

  // The channels of one l of one features node, without the constant. They are listed by node.
  struct FeatureBlock {
    int l;
    int slot;
    int n;
    int node;
    int shell;
    int first_channel;  // within the shell
    int first_scalar;   // if l is 0
  };
  std::vector<FeatureBlock> feature_blocks;
};

}  // namespace etn
