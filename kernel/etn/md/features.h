// From the neighbours of a batch to its features, and back to a gradient on each bond.
#pragma once

#include "etn/md/weighting.h"

namespace etn::ETN_TARGET {

template <class V>
class Features {
 public:
  using T = Scalar<V>;
  using Atoms = Batch<kWidth<V>>;

  Features(const Potential& potential, const Neighbourhoods& atoms, Workspace& workspace)
      : plan_(potential.plan()),
        tables_(potential.tables(T{})),
        basis_(potential.model().basis, potential.model().cutoff),
        sites_(atoms.sites),
        workspace_(workspace),
        stride_(kChannels + 2 * static_cast<int>(plan_.channels.size())),
        radial_(choose_radial_functions<V>(plan_, tables_)),
        project_(for_l<Angular<V>::template Project>(plan_.max_l)),
        differentiate_(for_l<Angular<V>::template Differentiate>(plan_.max_l)),
        weighting_(potential, atoms, stride_) {}

  // Sets the sums over neighbours in `slots`, and all other slots to zero. Throws Overlap.
  BondSummary<V> forward(const Atoms& batch, V* slots) {
    const BondSummary<V> summary = measure(batch);
    clear(slots, plan_.n_slots);
    // A few bonds at a time, so that their radial functions are still in the first cache.
    constexpr int kRun = 2 * kTile;
    for (int k = 0; k < batch.n_bonds; k += kRun) {
      const int count = std::min(kRun, batch.n_bonds - k);
      if (!weighted()) radial_(plan_, tables_, batch.species, record(k), stride_, count);
      project_(plan_, record(k), stride_, count, slots);
    }
    Angular<V>::apply_norms(plan_, slots);
    if (weighted()) weighting_.add_own(batch, slots);
    return summary;
  }

  // Makes the records of an earlier batch again, for backward().
  void repeat(const Atoms& batch) {
    measure(batch);
    if (!weighted()) radial_(plan_, tables_, batch.species, records_, stride_, batch.n_bonds);
  }

  // The derivative by each bond vector, [bond][3]. Changes `adjoint`, and adds to `by_inputs`
  // unless that is null.
  V* backward(const Atoms& batch, V* adjoint, double* by_inputs) {
    if (by_inputs != nullptr && weighted())
      weighting_.differentiate(batch, records_, adjoint, by_inputs);
    Angular<V>::apply_norms(plan_, adjoint);
    differentiate_(plan_, records_, stride_, batch.n_bonds, adjoint, gradients_);
    return gradients_;
  }

  V* record(int bond) const { return records_ + static_cast<std::ptrdiff_t>(bond) * stride_; }

 private:
  bool weighted() const { return plan_.n_monomials > 1; }

  BondSummary<V> measure(const Atoms& batch) {
    const std::size_t n_bonds = batch.n_bonds;
    gradients_ = reserve<V>(workspace_.bonds, n_bonds * (stride_ + 3));
    records_ = gradients_ + 3 * n_bonds;
    const BondSummary<V> summary = measure_bonds(batch, sites_, basis_, records_, stride_);
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      if (summary.shortest_squared[lane] < kSameSpot * kSameSpot) report_overlap(batch, lane);
    }
    if (weighted()) weighting_.radial_functions(batch, records_, workspace_);
    return summary;
  }

  [[noreturn]] void report_overlap(const Atoms& batch, int lane) const {
    int k = 0;
    // The inverse of a zero length may be NaN.
    while (k + 1 < batch.counts[lane] && record(k)[kInverseLength][lane] < 0.99 / kSameSpot) ++k;
    throw Overlap(batch.sites[lane], batch.neighbours[lane][k]);
  }

  const Plan& plan_;
  const Tables<T>& tables_;
  const RadialBasis<T> basis_;
  const Site* const sites_;
  Workspace& workspace_;
  const int stride_;
  void (*const radial_)(const Plan&, const Tables<T>&, int, V*, int, int);
  void (*const project_)(const Plan&, const V*, int, int, V*);
  void (*const differentiate_)(const Plan&, const V*, int, int, const V*, V*);
  Weighting<V> weighting_;
  V* records_ = nullptr;
  V* gradients_ = nullptr;
};

}  // namespace etn::ETN_TARGET
