// Energies, forces and virials: the path of molecular dynamics.
#pragma once

#include "etn/lanes/features.h"
#include "etn/lanes/network.h"
#include "etn/lanes/repulsion.h"

namespace etn::ETN_TARGET {

template <class V>
class Evaluation {
 public:
  Evaluation(const Potential& potential, const Neighbourhoods& atoms, const Request& request,
             Workspace& workspace)
      : potential_(potential),
        request_(request),
        sites_(atoms.sites),
        batches_(potential.model(), atoms, workspace),
        features_(potential, atoms.sites, workspace),
        network_(potential,
                 reserve<V>(workspace.network, Network<V>::size(potential.plan(), false)), false),
        repulsion_(potential, atoms.sites) {}

  Totals run() {
    Atoms batch;
    while (batches_.next(batch)) {
      const double scale = request_.scales != nullptr ? request_.scales[batch.species] : 1.0;
      const BondSummary<V> summary = features_.forward(batch, network_.value);
      repulsion_.start(batch, summary, network_.value, potential_.plan().n_feature_slots);
      network_.finish_features(batch.species);
      const V seed = add_energies(batch, network_.forward(), scale);
      if (request_.forces == nullptr) continue;
      network_.backward(seed);
      V* gradients = features_.backward(batch, network_.adjoint);
      if (repulsion_.any()) repulsion_.add_gradients(batch, features_, scale, gradients);
      add_forces(batch, gradients);
      if (request_.virial) add_virial(batch, gradients);
      if (request_.site_virials != nullptr) add_site_virials(batch, gradients);
    }
    return totals_;
  }

 private:
  using T = Scalar<V>;
  using Atoms = Batch<kWidth<V>>;
  static constexpr int kPart = kWidth<Doubles>;
  static constexpr int kParts = kWidth<V> / kPart;

  // Returns the derivative of each site energy by the network's result.
  V add_energies(const Atoms& batch, V results, double scale) {
    const double lone_network = potential_.lone_network()[batch.species];
    const double lone = potential_.lone_energy()[batch.species];
    const double origin = request_.lone_energy ? 0.0 : lone;
    V seed = splat<V>(static_cast<T>(scale));
    double sum = 0.0;
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      double energy = results[lane] - lone_network + lone;
      if (repulsion_.active(lane)) {
        energy = repulsion_.energy(batch, lane, energy);
        seed[lane] = static_cast<T>(scale * repulsion_.gate(lane));
      }
      energy = scale * (energy - origin);
      sum += energy;
      if (request_.energies != nullptr) request_.energies[batch.sites[lane]] += energy;
    }
    totals_.energy += sum;
    return seed;
  }

  // Padding has a gradient of exactly zero, so it needs no test here.
  void add_forces(const Atoms& batch, const V* gradients) const {
    constexpr std::make_integer_sequence<int, kPart> kLanes;
    double* const forces = request_.forces;
    Doubles on_centre[3][kParts] = {};
    const int n_bonds = batch.n_bonds;
    for (int k = 0; k < n_bonds; ++k, gradients += 3) {
      Doubles wide[3][kParts];
      ETN_UNROLL
      for (int c = 0; c < 3; ++c) widen(gradients[c], wide[c]);
      Doubles xy[2 * kParts];
      ETN_UNROLL
      for (int part = 0; part < kParts; ++part) {
        ETN_UNROLL
        for (int c = 0; c < 3; ++c) on_centre[c][part] += wide[c][part];
        xy[2 * part] = interleave<0>(wide[0][part], wide[1][part], kLanes);
        xy[2 * part + 1] = interleave<kPart / 2>(wide[0][part], wide[1][part], kLanes);
      }
      const auto* pairs = reinterpret_cast<const double*>(xy);
      const auto* z = reinterpret_cast<const double*>(wide[2]);
      // Loads from the stack are cheaper than the shuffles that would extract the lanes.
      asm("" : "+r"(pairs), "+r"(z) : : "memory");
      ETN_UNROLL
      for (int lane = 0; lane < kWidth<V>; ++lane) {
        double* force = forces + 3 * static_cast<std::size_t>(batch.neighbours[lane][k]);
        store(force, load<DoublePair>(force) - load<DoublePair>(pairs + 2 * lane));
        force[2] -= z[lane];
      }
    }
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      double* force = forces + 3 * static_cast<std::size_t>(batch.sites[lane]);
      for (int c = 0; c < 3; ++c) force[c] += on_centre[c][lane / kPart][lane % kPart];
    }
  }

  void add_virial(const Atoms& batch, const V* gradients) {
    V sums[3][3] = {};
    for (int k = 0; k < batch.n_bonds; ++k) {
      const V* record = features_.record(k);
      const V length = inverse(record[kInverseLength]);
      ETN_UNROLL
      for (int a = 0; a < 3; ++a) {
        ETN_UNROLL
        for (int b = 0; b < 3; ++b)
          sums[a][b] += length * record[kDirection + a] * gradients[3 * k + b];
      }
    }
    for (int a = 0; a < 3; ++a) {
      for (int b = 0; b < 3; ++b) totals_.virial[a][b] -= sum_lanes(sums[a][b]);
    }
  }

  void add_site_virials(const Atoms& batch, const V* gradients) const {
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      const Site& centre = sites_[batch.sites[lane]];
      for (int k = 0; k < batch.counts[lane]; ++k) {
        const std::size_t j = batch.neighbours[lane][k];
        const double r[] = {sites_[j].x - centre.x, sites_[j].y - centre.y, sites_[j].z - centre.z};
        double* virial = request_.site_virials + 9 * j;
        for (int a = 0; a < 3; ++a) {
          for (int b = 0; b < 3; ++b) virial[3 * a + b] -= r[a] * gradients[3 * k + b][lane];
        }
      }
    }
  }

  const Potential& potential_;
  const Request& request_;
  const Site* const sites_;
  Batches<kWidth<V>> batches_;
  Features<V> features_;
  Network<V> network_;
  Repulsion<V> repulsion_;
  Totals totals_;
};

}  // namespace etn::ETN_TARGET
