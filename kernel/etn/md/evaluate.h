// Energies, forces and virials of a local model: the path of molecular dynamics.
#pragma once

#include "etn/md/network.h"
#include "etn/md/tally.h"

namespace etn::ETN_TARGET {

template <class V>
Totals evaluate_local(const Potential& potential, const Neighbourhoods& atoms,
                      const Request& request, Workspace& workspace) {
  const Plan& plan = potential.plan();
  Batches<kWidth<V>> batches(plan, atoms, workspace);
  Features<V> features(potential, atoms, workspace);
  Network<V> network(potential, reserve<V>(workspace.network, Network<V>::size(plan, false)),
                     false);
  Tally<V> tally(potential, atoms.sites, request);
  for (Batch<kWidth<V>> batch; batches.next(batch);) {
    tally.repulsion.start(batch, features.measure(batch));
    tally.repulsion.hold_lengths(features);
    features.sum(batch, network.value);
    tally.repulsion.hide_features(network.value, plan.n_feature_slots);
    network.finish_features(batch.species);
    network.forward();
    const V scales = splat<V>(static_cast<Scalar<V>>(tally.scale(batch.species)));
    const V seed = tally.add_energies(batch, network.result(), scales);
    if (request.forces == nullptr) continue;
    network.seed(seed);
    network.backward();
    V* gradients = features.backward(batch, network.adjoint, request.input_derivatives);
    tally.add_gradients(batch, features, scales, gradients);
  }
  return tally.totals;
}

}  // namespace etn::ETN_TARGET
