// From the neighbours of a batch to its features, and back to a gradient on each bond.
#pragma once

#include "etn/md/bonds/shell.h"

namespace etn::ETN_TARGET {

template <class V>
class Features {
 public:
  using Atoms = Batch<kWidth<V>>;

  // Features that are in use at one time need different places in the workspace.
  Features(const Potential& potential, const Neighbourhoods& atoms, Workspace& workspace,
           int place = 0)
      : plan_(potential.plan()),
        sites_(atoms.sites),
        memory_(workspace.bonds[place]),
        own_(potential, atoms) {
    for (int index = 0; index < static_cast<int>(plan_.shells.size()); ++index) {
      shells_.emplace_back(potential, index, atoms, workspace);
    }
  }

  // Starts a batch. Throws Overlap.
  BondSummary<V> measure(const Atoms& batch) {
    ShellBonds<V>& outer = shells_.front();
    const std::size_t n_gradients = 3 * static_cast<std::size_t>(batch.n_bonds);
    gradients_ = reserve<V>(memory_.outer, n_gradients + outer.size(batch.n_bonds));
    const BondSummary<V> summary = outer.measure(batch, sites_, gradients_ + n_gradients);
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      if (summary.shortest_squared[lane] < kSameSpot * kSameSpot) report_overlap(batch, lane);
    }
    if (shells_.size() > 1) {
      ShellBonds<V>& inner = shells_.back();
      inner.measure_inner(batch, outer, reserve<V>(memory_.inner, inner.size(batch.n_inner)));
    }
    return summary;
  }

  // After measure(): lets the radial functions of a bond see a greater length than the true one.
  // Along the bond, its gradient is then the derivative by that length.
  void set_length(int bond, int lane, double length) {
    for (const ShellBonds<V>& shell : shells_) shell.set_length(bond, lane, length);
  }

  // Sets the sums over neighbours in `slots`, and the slots behind the features to zero.
  void sum(const Atoms& batch, V* slots) {
    clear(slots + plan_.n_feature_slots, plan_.n_slots - plan_.n_feature_slots);
    for (ShellBonds<V>& shell : shells_) shell.sum(batch, slots);
    if (plan_.n_own > 1) own_.add(batch, slots);
  }

  // In place of sum(), for a batch that is measured again for backward().
  void fill_channels(const Atoms& batch) {
    for (ShellBonds<V>& shell : shells_) shell.fill_channels(batch);
  }

  // The derivative by each bond vector, [bond][3]. Adds to `by_inputs` unless that is null.
  V* backward(const Atoms& batch, const V* adjoint, double* by_inputs) {
    if (by_inputs != nullptr && plan_.n_own > 1) {
      own_.differentiate(batch, adjoint, by_inputs);
      for (ShellBonds<V>& shell : shells_) shell.add_input_derivatives(batch, adjoint, by_inputs);
    }
    shells_.front().differentiate(batch.species, adjoint, gradients_, false);
    if (shells_.size() > 1) shells_.back().differentiate(batch.species, adjoint, gradients_, true);
    return gradients_;
  }

  // For the geometry of a bond.
  const V* record(int bond) const { return shells_.front().record(bond); }

 private:
  [[noreturn]] void report_overlap(const Atoms& batch, int lane) const {
    int k = 0;
    // The inverse of a zero length may be NaN.
    while (k + 1 < batch.counts[lane] && record(k)[kInverseLength][lane] < 0.99 / kSameSpot) ++k;
    throw Overlap(batch.sites[lane], batch.neighbours[lane][k]);
  }

  const Plan& plan_;
  const Site* const sites_;
  Workspace::Bonds& memory_;
  const OwnInputs<V> own_;
  std::vector<ShellBonds<V>> shells_;
  V* gradients_ = nullptr;
};

}  // namespace etn::ETN_TARGET
