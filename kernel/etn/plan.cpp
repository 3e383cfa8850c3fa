// The slots of a plan's features. compiler/network.cpp makes its steps.
#include "etn/plan.h"

#include <algorithm>
#include <utility>

#include "etn/compiler/network.h"
#include "etn/compiler/radial_weights.h"
#include "etn/error.h"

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

void build(const Model& model, Plan& plan) {
  check_radial_weights(model);
  plan.n_species = model.n_species();
  plan.n_own = model.inputs.n_own();
  plan.n_monomials = model.inputs.n_monomials();
  compile_network(model, place_features(model, plan), plan);
  plan.n_mix_weights = aligned(static_cast<int>(plan.program.weight_cells.size()));
  plan.program.weight_cells.resize(plan.n_weights(), plan.program.zero());
  add_radial_weights(model, plan);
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
