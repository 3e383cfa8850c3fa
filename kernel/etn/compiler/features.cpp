// Features that are joined get neighbouring slots for each l, and share one constant. Their join
// is then a run of slots, which takes no step.
#include "etn/compiler/features.h"

#include <algorithm>
#include <numeric>
#include <tuple>

#include "etn/wigner.h"

namespace etn {
namespace {

// For each node, the first features node of those that joins connect it with; -1 if the node is
// neither features nor a join of such nodes.
std::vector<int> find_leaders(const Model& model) {
  std::vector<int> leaders;
  for (const Node& node : model.nodes) {
    int leader = node.kind == Node::Kind::kFeatures ? static_cast<int>(leaders.size()) : -1;
    if (node.kind == Node::Kind::kJoin) leader = std::min(leaders[node.x], leaders[node.y]);
    if (node.kind == Node::Kind::kJoin && leader >= 0) {
      const int follower = std::max(leaders[node.x], leaders[node.y]);
      std::replace(leaders.begin(), leaders.end(), follower, leader);
    }
    leaders.push_back(leader);
  }
  return leaders;
}

bool only_joined(const Model& model, int index) {
  return std::all_of(model.nodes.begin(), model.nodes.end(), [index](const Node& node) {
    return node.kind == Node::Kind::kJoin || (node.x != index && node.y != index);
  });
}

// Appends the slots of one l of a features node. With `constant` it shares that slot, which lies
// before them; with -1 it gets a constant of its own.
Block place_block(const Model& model, int index, int l, int constant, Plan& plan) {
  const int n = model.nodes[index].channels[l];
  const int first = constant >= 0 ? constant : plan.n_slots;
  if (l == 0 && constant < 0) plan.ones.push_back(plan.n_slots++);
  const int shell = model.nodes[index].cutoff < model.cutoff ? 1 : 0;
  plan.feature_blocks.push_back({l, plan.n_slots, n, index, shell, 0, 0});
  plan.n_slots += n * (2 * l + 1);
  const Leg base{l, first, (plan.n_slots - first) / (2 * l + 1)};
  if (constant < 0) return Block::of(base);
  std::vector<int> picks(n + 1, 0);
  std::iota(picks.begin() + 1, picks.end(), base.n - n);
  return {base, n + 1, {}, picks};
}

void list_channels(const Model& model, int index, Plan& plan) {
  Shell& shell = plan.shells[index];
  shell.first_weight = plan.n_pair;
  for (int l = 0; l <= kMaxL; ++l) {
    for (Plan::FeatureBlock& block : plan.feature_blocks) {
      if (block.shell != index || block.l != l) continue;
      const int n_radial = model.nodes[block.node].radial[l];
      block.first_channel = static_cast<int>(shell.channels.size());
      for (int n = 0; n < block.n; ++n, plan.n_pair += n_radial) {
        shell.channels.push_back({block.slot + n * (2 * l + 1), n_radial, plan.n_pair});
      }
      shell.max_l = l;
    }
    shell.first_channel[l + 1] = static_cast<int>(shell.channels.size());
    shell.first_sum[l + 1] =
        shell.first_sum[l] + (shell.first_channel[l + 1] - shell.first_channel[l]) * (2 * l + 1);
  }
  plan.n_pair = Plan::aligned(plan.n_pair);
  shell.n_weights = plan.n_pair - shell.first_weight;
}

void list_shells(const Model& model, Plan& plan) {
  plan.shells.emplace_back().cutoff = model.cutoff;
  for (Plan::FeatureBlock& block : plan.feature_blocks) {
    if (block.shell == static_cast<int>(plan.shells.size())) {
      plan.shells.emplace_back().cutoff = model.nodes[block.node].cutoff;
    }
    block.first_scalar = static_cast<int>(plan.scalars.size());
    for (int n = 0; block.l == 0 && n < block.n; ++n) plan.scalars.push_back(block.slot + n);
  }
  plan.n_biases = Plan::aligned(static_cast<int>(plan.scalars.size()));
  for (int index = 0; index < static_cast<int>(plan.shells.size()); ++index)
    list_channels(model, index, plan);
}

void list_norms(Plan& plan) {
  plan.norms.assign(plan.n_feature_slots, 1.0);
  for (const Plan::FeatureBlock& block : plan.feature_blocks) {
    const int size = 2 * block.l + 1;
    for (int k = 0; k < block.n * size; ++k) {
      plan.norms[block.slot + k] = harmonic_norm(block.l, k % size - block.l);
    }
  }
}

}  // namespace

std::vector<Value> place_features(const Model& model, Plan& plan) {
  const int n_nodes = static_cast<int>(model.nodes.size());
  const std::vector<int> leaders = find_leaders(model);
  std::vector<Value> values(n_nodes);
  for (int leader = 0; leader < n_nodes; ++leader) {
    const int constant = plan.n_slots;
    for (int l = 0; l <= kMaxL; ++l) {
      for (int index = leader; index < n_nodes; ++index) {
        if (leaders[index] != leader || l >= static_cast<int>(model.nodes[index].channels.size()))
          continue;
        const bool shares = l == 0 && index != leader && only_joined(model, index);
        values[index][Irrep::of_harmonic(l)] =
            place_block(model, index, l, shares ? constant : -1, plan);
      }
    }
  }
  plan.n_feature_slots = plan.n_slots;
  std::sort(
      plan.feature_blocks.begin(), plan.feature_blocks.end(),
      [](const auto& a, const auto& b) { return std::tie(a.node, a.l) < std::tie(b.node, b.l); });
  list_shells(model, plan);
  list_norms(plan);
  return values;
}

}  // namespace etn
