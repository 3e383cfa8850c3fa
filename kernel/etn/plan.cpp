// The features of a plan. network_compiler.cpp makes its steps.
#include "etn/plan.h"

#include <algorithm>
#include <utility>

#include "etn/error.h"
#include "etn/network_compiler.h"

namespace etn {
namespace {

int aligned(int n) { return (n + Plan::kAlignment - 1) / Plan::kAlignment * Plan::kAlignment; }

// Gives the features their slots, and returns the first slot of each l of each node.
FeatureSlots place_features(const Model& model, Plan& plan) {
  FeatureSlots slots(model.nodes.size());
  for (std::size_t index = 0; index < model.nodes.size(); ++index) {
    const Node& node = model.nodes[index];
    for (int l = 0; l < static_cast<int>(node.channels.size()); ++l) {
      slots[index].push_back(plan.n_slots);
      if (l == 0) plan.ones.push_back(plan.n_slots++);
      plan.feature_blocks.push_back({l, plan.n_slots, node.channels[l]});
      plan.n_slots += node.channels[l] * (2 * l + 1);
      plan.max_l = std::max(plan.max_l, l);
    }
  }
  plan.n_feature_slots = plan.n_slots;
  for (int l = 0; l <= kMaxL; ++l) {
    for (std::size_t index = 0; index < model.nodes.size(); ++index) {
      const Node& node = model.nodes[index];
      if (l >= static_cast<int>(node.channels.size())) continue;
      for (int n = 0; n < node.channels[l]; ++n) {
        const int slot = slots[index][l] + (l == 0 ? 1 : 0) + n * (2 * l + 1);
        plan.channels.push_back({slot, node.radial[l], plan.n_pair});
        plan.n_pair += node.radial[l];
      }
    }
    plan.first_channel[l + 1] = static_cast<int>(plan.channels.size());
  }
  plan.n_pair = aligned(plan.n_pair);
  plan.n_biases = aligned(plan.first_channel[1]);
  return slots;
}

// Refuses radial functions that are beyond the limits before any memory goes to them.
void check_features(const Model& model) {
  const long long n = model.n_species();
  long long count = 0;
  for (const Node& node : model.nodes) {
    for (std::size_t l = 0; l < node.channels.size(); ++l) {
      const long long radial = 1LL * node.channels[l] * node.radial[l];
      count += node.species[l] * n * (n * radial + node.factors * (node.factors + n));
    }
  }
  check_operations(count);
}

// The first cell of A[k, s, t].
int species_cells(const Model& model, const Node& node, int l, WeightProgram& program) {
  if (node.factors == 0) return model.array(array_name(node.owner, "A", l)).offset;
  const int n = model.n_species();
  const int rank = node.factors;
  const int g = model.array(array_name(node.owner, "G", l)).offset;
  const int u = model.array(array_name(node.owner, "U")).offset;
  const int v = model.array(array_name(node.owner, "V")).offset;
  const int a = program.new_cells(1LL * node.species[l] * n * n);
  for (int k = 0; k < node.species[l]; ++k) {
    for (int p = 0; p < rank; ++p) {
      for (int t = 0; t < n; ++t) {
        const int gv = program.new_cells(1);
        for (int q = 0; q < rank; ++q) {
          program.add(gv, 1.0, g + (k * rank + p) * rank + q, v + q * n + t);
        }
        for (int s = 0; s < n; ++s) program.add(a + (k * n + s) * n + t, 1.0, gv, u + p * n + s);
      }
    }
  }
  return a;
}

// Multiplies A and B out, once per species pair.
void add_radial_weights(const Model& model, const Node& node, int l, int first_channel,
                        Plan& plan) {
  WeightProgram& program = plan.program;
  const int n_species = plan.n_species;
  const int rank = node.species[l];
  const int a = species_cells(model, node, l, program);
  const int b = model.array(array_name(node.owner, "B", l)).offset;
  for (int n = 0; n < node.channels[l]; ++n) {
    const Channel& channel = plan.channels[first_channel + n];
    for (int s = 0; s < n_species; ++s) {
      if (l == 0 && node.bias) {
        program.weight_cells[plan.bias_weights(s) + first_channel + n] =
            model.array(array_name(node.owner, "bias")).offset + s * node.channels[0] + n;
      }
      for (int t = 0; t < n_species; ++t) {
        for (int q = 0; q < channel.n_radial; ++q) {
          const int cell = program.new_cells(1);
          program.weight_cells[plan.pair_weights(s, t) + channel.weight + q] = cell;
          for (int k = 0; k < rank; ++k) {
            program.add(cell, 1.0, b + (n * channel.n_radial + q) * rank + k,
                        a + (k * n_species + s) * n_species + t);
          }
        }
      }
    }
  }
}

void build(const Model& model, Plan& plan) {
  check_features(model);
  plan.n_species = model.n_species();
  compile_network(model, place_features(model, plan), plan);
  plan.n_mix_weights = aligned(static_cast<int>(plan.program.weight_cells.size()));
  plan.program.weight_cells.resize(plan.n_weights(), plan.program.zero());
  for (int l = 0; l <= plan.max_l; ++l) {
    int channel = plan.first_channel[l];
    for (const Node& node : model.nodes) {
      if (l >= static_cast<int>(node.channels.size())) continue;
      add_radial_weights(model, node, l, channel, plan);
      channel += node.channels[l];
    }
  }
}

}  // namespace

Plan::Plan(const Model& model) : program(static_cast<int>(model.parameters.size())) {
  try {
    build(model, *this);
  } catch (const Error& error) {
    throw Error(model.source + ": " + error.what());
  }
}

}  // namespace etn
