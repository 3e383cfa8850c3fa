// The records of the bonds of a batch for one shell, and the shell's share of the features.
#pragma once

#include "etn/md/bonds/gradients.h"
#include "etn/md/bonds/weighting.h"

namespace etn::ETN_TARGET {

template <class V>
class ShellBonds {
 public:
  using T = Scalar<V>;
  using Atoms = Batch<kWidth<V>>;

  ShellBonds(const Potential& potential, int index, const Neighbourhoods& atoms,
             Workspace& workspace)
      : plan_(potential.plan()),
        index_(index),
        shell_(plan_.shells[index]),
        table_(potential.tables(T{}).radial[index][0]),
        direct_(shell_, table_.n_moment_l),
        basis_(potential.model().basis, shell_.cutoff),
        exact_basis_(potential.model().basis, shell_.cutoff),
        lengths_(potential.model().length),
        stride_(kChannels + 2 * (static_cast<int>(shell_.channels.size()) -
                                 shell_.first_channel[table_.n_moment_l])),
        radial_(choose_radial_functions<V>(plan_, table_)),
        project_(for_l<Angular<V>::template Project>(shell_.max_l)),
        differentiate_(for_l<Gradients<V>::template Differentiate>(shell_.max_l)),
        moments_(shell_, table_, plan_.n_species),
        weighting_(potential, index, atoms, stride_, workspace.inputs) {}

  // Vectors of memory for the sums, and the records of `n_bonds` bonds.
  std::size_t size(std::size_t n_bonds) const { return 3 * n_sums() + n_bonds * stride_; }

  BondSummary<V> measure(const Atoms& batch, const Site* sites, V* memory) {
    sums_ = memory;
    records_ = memory + size(0);
    n_bonds_ = batch.n_bonds;
    if (lengths_.empty())
      return measure_bonds(batch, sites, basis_, NoLengths{}, records_, stride_);
    return measure_bonds(batch, sites, basis_, lengths_of(batch), records_, stride_);
  }

  // For the second shell, once the first is measured.
  void measure_inner(const Atoms& batch, const ShellBonds& outer, V* memory) {
    sums_ = memory;
    records_ = memory + size(0);
    n_bonds_ = batch.n_inner;
    const auto measure = [&](auto lengths) {
      measure_inner_bonds(outer.records_, outer.stride_, n_bonds_, basis_, lengths, records_,
                          stride_);
    };
    lengths_.empty() ? measure(NoLengths{}) : measure(lengths_of(batch));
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
    if (weighted()) return weighting_.radial_functions(batch, n_bonds_, records_);
    for (int k = 0; k < n_bonds_; k += kRadialRun) {
      fill_channels(batch, k, std::min(kRadialRun, n_bonds_ - k));
    }
  }

  // Fills the channels, and sets the slots of the shell's features.
  void sum(const Atoms& batch, V* slots) {
    if (table_.n_moment_l > 0) moments_.sum(batch.species, records_, stride_, n_bonds_, sums_);
    clear(sums_ + direct_.first_sum, n_sums() - direct_.first_sum);
    if (weighted()) fill_channels(batch);
    // A few bonds at a time, so that their radial functions are still in the first cache.
    for (int k = 0; k < n_bonds_ && stride_ > kChannels; k += kRadialRun) {
      const int count = std::min(kRadialRun, n_bonds_ - k);
      if (!weighted()) fill_channels(batch, k, count);
      project_(direct_, record(k), stride_, count, sums_);
    }
    for_each_sum(kMaxL + 1, [slots](int slot, T norm, const V& sum) { slots[slot] = norm * sum; });
  }

  void add_input_derivatives(const Atoms& batch, const V* adjoint, double* by_inputs) {
    weighting_.differentiate(batch, n_bonds_, records_, adjoint, by_inputs);
  }

  // Writes or accumulates the derivative by each bond vector.
  void differentiate(int species, const V* adjoint, V* gradients, bool accumulate) const {
    for_each_sum(table_.n_moment_l,
                 [adjoint](int slot, T norm, V& by_sum) { by_sum = norm * adjoint[slot]; });
    MomentAdjoints<V> by_moments;
    moments_.differentiate(species, sums_, by_moments);
    V* end = sums_;
    for (int l = table_.n_moment_l; l <= shell_.max_l; ++l) {
      end = for_l<Gradients<V>::template Expand>(l)(
          shell_.channels.data() + shell_.first_channel[l], direct_.counts[l], adjoint, end);
    }
    differentiate_(direct_, sums_, by_moments, records_, stride_, n_bonds_, gradients, accumulate);
  }

  V* record(int bond) const { return records_ + static_cast<std::ptrdiff_t>(bond) * stride_; }

 private:
  PairLengths lengths_of(const Atoms& batch) const {
    return {lengths_.data(), lengths_[batch.species]};
  }
  bool weighted() const { return plan_.n_monomials > 1; }
  int n_sums() const { return shell_.first_sum[kMaxL + 1]; }

  // Calls visit(its slot, the norm of its harmonic, sum) for each l below `n_l`.
  template <class Visit>
  ETN_INLINE void for_each_sum(int n_l, Visit visit) const {
    const double* const norms = plan_.norms.data();
    for (const Plan::FeatureBlock& block : plan_.feature_blocks) {
      if (block.shell != index_ || block.l >= n_l) continue;
      const int size = 2 * block.l + 1;
      V* sum = sums_ + shell_.first_sum[block.l] +
               (block.first_channel - shell_.first_channel[block.l]) * size;
      for (int slot = block.slot, end = slot + block.n * size; slot < end; ++slot) {
        visit(slot, static_cast<T>(norms[slot]), *sum++);
      }
    }
  }

  void fill_channels(const Atoms& batch, int first, int count) const {
    radial_(shell_, table_, batch.species, plan_.n_species, record(first), stride_, count);
  }

  const Plan& plan_;
  const int index_;
  const Shell& shell_;
  const RadialTable<T>& table_;
  const DirectChannels direct_;
  const RadialBasis<T> basis_;
  const RadialBasis<double> exact_basis_;
  const std::vector<double>& lengths_;
  const int stride_;
  const RadialRoutine<V> radial_;
  void (*const project_)(const DirectChannels&, const V*, int, int, V*);
  const decltype(&Gradients<V>::template Differentiate<0>::run) differentiate_;
  const Moments<V> moments_;
  Weighting<V> weighting_;
  V* sums_ = nullptr;  // on the way back, the coefficients of Gradients, up to three for each
  V* records_ = nullptr;
  int n_bonds_ = 0;
};

}  // namespace etn::ETN_TARGET
