// Turns the results of a batch, and its gradient on each bond, into the outputs of a Request.
#pragma once

#include "etn/md/added_repulsion.h"
#include "etn/md/repulsion.h"

namespace etn::ETN_TARGET {

template <class V>
class Tally {
 public:
  using T = Scalar<V>;
  using Atoms = Batch<kWidth<V>>;

  Tally(const Potential& potential, const Site* sites, const Request& request)
      : repulsion(potential, sites),
        added(potential),
        potential_(potential),
        request_(request),
        sites_(sites) {}

  double scale(int species) const {
    return request_.scales != nullptr ? request_.scales[species] : 1.0;
  }

  // Returns the derivative of each site energy by the network's result. `repulsion` and `added`
  // must have been started.
  V add_energies(const Atoms& batch, V results, V scales) {
    const double lone = potential_.lone_energy()[batch.species];
    const double origin = request_.lone_energy ? 0.0 : lone;
    V seed = scales;
    double sum = 0.0;
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      if (repulsion.active(lane)) seed[lane] *= static_cast<T>(repulsion.gate(lane));
      const double energy = scales[lane] * (site_energy(batch, lane, results[lane]) - origin);
      sum += energy;
      if (request_.energies != nullptr) request_.energies[batch.sites[lane]] += energy;
    }
    totals.energy += sum;
    return seed;
  }

  // For add_gradients(), if other batches have come between.
  void recall_energies(const Atoms& batch, V results) {
    for (int lane = 0; lane < batch.n_atoms; ++lane) site_energy(batch, lane, results[lane]);
  }

  // `gradients` are those of the learned energy.
  void add_gradients(const Atoms& batch, const Features<V>& features, V scales, V* gradients) {
    if (repulsion.any()) repulsion.add_gradients(features, scales, gradients);
    added.add_gradients(features, scales, gradients);
    add_forces(batch, gradients);
    if (request_.virial) add_virial(batch, features, gradients);
    if (request_.site_virials != nullptr) add_site_virials(batch, gradients);
  }

  Repulsion<V> repulsion;
  AddedRepulsion<V> added;
  Totals totals;

 private:
  static constexpr int kPart = kWidth<Doubles>;
  static constexpr int kParts = kWidth<V> / kPart;

  double site_energy(const Atoms& batch, int lane, double result) {
    const double learned =
        result - potential_.lone_network()[batch.species] + potential_.lone_energy()[batch.species];
    return repulsion.active(lane) ? repulsion.energy(batch, lane, learned)
                                  : learned + added.energy(lane);
  }

  // Padding has a gradient of exactly zero, so it needs no test here.
  void add_forces(const Atoms& batch, const V* gradients) const {
    constexpr std::make_integer_sequence<int, kPart> kLanes;
    double* const forces = request_.forces;
    Doubles on_centre[3][kParts] = {};
    const int n_bonds = batch.n_bonds;
    const int* lists[kWidth<V>];
    std::copy_n(batch.neighbours, kWidth<V>, lists);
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
      // All addresses come first, since a load may have to wait for those of earlier stores.
      double* targets[kWidth<V>];
      ETN_UNROLL
      for (int lane = 0; lane < kWidth<V>; ++lane) {
        targets[lane] = forces + 3 * static_cast<std::size_t>(lists[lane][k]);
      }
      ETN_UNROLL
      for (int lane = 0; lane < kWidth<V>; ++lane) {
        double* const force = targets[lane];
        store(force, load<DoublePair>(force) - load<DoublePair>(pairs + 2 * lane));
        force[2] -= z[lane];
      }
    }
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      double* force = forces + 3 * static_cast<std::size_t>(batch.sites[lane]);
      for (int c = 0; c < 3; ++c) force[c] += on_centre[c][lane / kPart][lane % kPart];
    }
  }

  void add_virial(const Atoms& batch, const Features<V>& features, const V* gradients) {
    V sums[3][3] = {};
    for (int k = 0; k < batch.n_bonds; ++k) {
      const V* record = features.record(k);
      const V length = inverse(record[kInverseLength]);
      ETN_UNROLL
      for (int a = 0; a < 3; ++a) {
        ETN_UNROLL
        for (int b = 0; b < 3; ++b)
          sums[a][b] += length * record[kDirection + a] * gradients[3 * k + b];
      }
    }
    for (int a = 0; a < 3; ++a) {
      for (int b = 0; b < 3; ++b) totals.virial[a][b] -= sum_lanes(sums[a][b]);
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
};

}  // namespace etn::ETN_TARGET
