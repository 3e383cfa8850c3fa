// Energies, forces and virials of a local model: the path of molecular dynamics.
#pragma once

#include "etn/md/layers.h"
#include "etn/md/moves.h"
#include "etn/md/tally.h"

namespace etn::ETN_TARGET {

// What happens to one batch before, between and after the two passes through the network.
template <class V>
class BatchEvaluation {
 public:
  // `place` picks its memory in the workspace. `slots` and `terms` are those of its Network, and
  // behind the slots is room for Schedule::n_kept.
  BatchEvaluation(const Potential& potential, const Neighbourhoods& atoms, const Request& request,
                  Workspace& workspace, int place, V* slots, V* terms)
      : network(potential, slots, terms, 0),
        moves(potential, network, terms, slots + 2 * potential.plan().n_slots),
        tally(potential, atoms.sites, request),
        features_(potential, atoms, workspace, place),
        request_(request) {}

  void sum_features() {
    tally.repulsion.start(batch, tally.repulsion.measure(batch, features_));
    tally.repulsion.hold_lengths(features_);
    tally.added.start(batch, features_);
    features_.sum(batch, network.value);
    tally.repulsion.hide_features(network.value, network.plan.n_feature_slots);
    network.finish_features(batch.species);
  }

  void add_energies() {
    const V seed = tally.add_energies(batch, network.result(), scales());
    if (request_.forces != nullptr) network.seed(seed);
  }

  void add_forces() {
    V* gradients = features_.backward(batch, network.adjoint, request_.input_derivatives);
    tally.add_gradients(batch, features_, scales(), gradients);
  }

  Batch<kWidth<V>> batch{};
  Network<V> network;
  Moves<V> moves;
  Tally<V> tally;

 private:
  V scales() const { return splat<V>(static_cast<Scalar<V>>(tally.scale(batch.species))); }

  Features<V> features_;
  const Request& request_;
};

// The routines of a plan outgrow the cache for instructions. So with narrow vectors, two batches go
// through each step together, and the second finds its code there.
template <class V>
Totals evaluate_local(const Potential& potential, const Neighbourhoods& atoms,
                      const Request& request, Workspace& workspace) {
  constexpr bool kInPairs = ETN_VECTOR_BYTES < 64;
  const Plan& plan = potential.plan();
  const Schedule& schedule = plan.schedule;
  const std::size_t size = 2 * static_cast<std::size_t>(plan.n_slots) + schedule.n_kept;
  V* const terms =
      reserve<V>(workspace.network, schedule.n_terms + 2 * size + Layers<V>::size(plan));
  V* const slots = terms + schedule.n_terms;
  BatchEvaluation<V> both[] = {{potential, atoms, request, workspace, 0, slots, terms},
                               {potential, atoms, request, workspace, 1, slots + size, terms}};
  Layers<V> layers(both[0].network, both[1].network, slots + 2 * size);
  const bool has_layers = Layers<V>::serve(plan);
  Batches<kWidth<V>> batches(plan, atoms, workspace);
  while (batches.next(both[0].batch)) {
    const int n = kInPairs && batches.keeps_lists() && batches.next(both[1].batch) ? 2 : 1;
    for (int i = 0; i < n; ++i) both[i].sum_features();
    if (has_layers) {
      const int species = both[0].batch.species;
      layers.forward(n, both[1].batch.species == species ? species : -1);
    } else {
      for (const Move& move : schedule.moves) {
        for (int i = 0; i < n; ++i) both[i].moves.forward(move, both[i].batch.species);
      }
    }
    for (int i = 0; i < n; ++i) both[i].add_energies();
    if (request.forces == nullptr) continue;
    if (has_layers) {
      layers.backward();
    } else {
      for (auto move = schedule.moves.rbegin(); move != schedule.moves.rend(); ++move) {
        for (int i = 0; i < n; ++i) both[i].moves.backward(*move, both[i].batch.species);
      }
    }
    for (int i = n - 1; i >= 0; --i) both[i].add_forces();
  }
  Totals totals = both[0].tally.totals;
  const Totals& second = both[1].tally.totals;
  totals.energy += second.energy;
  for (int k = 0; k < 9; ++k) totals.virial[k / 3][k % 3] += second.virial[k / 3][k % 3];
  return totals;
}

}  // namespace etn::ETN_TARGET
