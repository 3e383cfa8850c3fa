// The records of the bonds of a batch for one shell, and the shell's share of the features.
#pragma once

#include "etn/md/weighting.h"

namespace etn::ETN_TARGET {

template <class V>
class ShellBonds {
 public:
  using T = Scalar<V>;
  using Atoms = Batch<kWidth<V>>;

  ShellBonds(const Potential& potential, int index, const Neighbourhoods& atoms,
             Workspace& workspace)
      : plan_(potential.plan()),
        shell_(plan_.shells[index]),
        table_(potential.tables(T{}).radial[index][0]),
        basis_(potential.model().basis, shell_.cutoff),
        exact_basis_(potential.model().basis, shell_.cutoff),
        stride_(kChannels + 2 * static_cast<int>(shell_.channels.size())),
        radial_(choose_radial_functions<V>(plan_, table_)),
        project_(for_l<Angular<V>::template Project>(shell_.max_l)),
        differentiate_(for_l<Angular<V>::template Differentiate>(shell_.max_l)),
        weighting_(potential, index, atoms, stride_, workspace.inputs) {}

  // Vectors of memory that the records of `n_bonds` bonds need.
  std::size_t size(std::size_t n_bonds) const { return n_bonds * stride_; }

  BondSummary<V> measure(const Atoms& batch, const Site* sites, V* memory) {
    records_ = memory;
    n_bonds_ = batch.n_bonds;
    return measure_bonds(batch, sites, basis_, records_, stride_);
  }

  // For the second shell, once the first is measured.
  void measure_inner(const Atoms& batch, const ShellBonds& outer, V* memory) {
    records_ = memory;
    n_bonds_ = batch.n_inner;
    measure_inner_bonds(outer.records_, outer.stride_, n_bonds_, basis_, records_, stride_);
  }

  // Makes the radial functions of a measured bond those of a greater length.
  void set_length(int bond, int lane, double length) const {
    if (bond >= n_bonds_) return;
    double x = 1.0;
    double x_slope = 0.0;
    double envelope = 0.0;
    double envelope_slope = 0.0;
    if (length < shell_.cutoff) {
      exact_basis_.variable(1.0 / length, 1.0 / (1.0 / length + exact_basis_.warp), x, x_slope);
      exact_basis_.envelope(length * length, length, envelope, envelope_slope);
    }
    V* fields = record(bond);
    fields[kEnvelope][lane] = static_cast<T>(envelope);
    fields[kEnvelopeSlope][lane] = static_cast<T>(envelope_slope);
    fields[kVariableSlope][lane] = static_cast<T>(envelope * x_slope);
    fields[kVariable][lane] = static_cast<T>(x);
  }

  void fill_channels(const Atoms& batch) {
    weighted() ? weighting_.radial_functions(batch, n_bonds_, records_)
               : fill_channels(batch, 0, n_bonds_);
  }

  // Fills the channels, and adds the bonds to `slots`, still without the norms of the harmonics.
  void sum(const Atoms& batch, V* slots) {
    if (weighted()) fill_channels(batch);
    // A few bonds at a time, so that their radial functions are still in the first cache.
    constexpr int kRun = 2 * kTile;
    for (int k = 0; k < n_bonds_; k += kRun) {
      const int count = std::min(kRun, n_bonds_ - k);
      if (!weighted()) fill_channels(batch, k, count);
      project_(shell_, record(k), stride_, count, slots);
    }
  }

  // `adjoint` is without the norms of the harmonics here, and with them in differentiate().
  void add_input_derivatives(const Atoms& batch, const V* adjoint, double* by_inputs) {
    weighting_.differentiate(batch, n_bonds_, records_, adjoint, by_inputs);
  }

  void differentiate(const V* adjoint, V* gradients, bool accumulate) const {
    differentiate_(shell_, records_, stride_, n_bonds_, adjoint, gradients, accumulate);
  }

  V* record(int bond) const { return records_ + static_cast<std::ptrdiff_t>(bond) * stride_; }

 private:
  bool weighted() const { return plan_.n_monomials > 1; }

  void fill_channels(const Atoms& batch, int first, int count) const {
    radial_(shell_, table_, batch.species, plan_.n_species, record(first), stride_, count);
  }

  const Plan& plan_;
  const Shell& shell_;
  const RadialTable<T>& table_;
  const RadialBasis<T> basis_;
  const RadialBasis<double> exact_basis_;
  const int stride_;
  const RadialRoutine<V> radial_;
  void (*const project_)(const Shell&, const V*, int, int, V*);
  void (*const differentiate_)(const Shell&, const V*, int, int, const V*, V*, bool);
  Weighting<V> weighting_;
  V* records_ = nullptr;
  int n_bonds_ = 0;
};

}  // namespace etn::ETN_TARGET
