// The geometry of the bonds of a batch, in a record for each.
#pragma once

#include "etn/math/radial.h"
#include "etn/md/batches.h"

namespace etn::ETN_TARGET {

// Where things are in the record of one bond, in vectors. After the fixed part come, for each
// channel that is not summed as moments, its polynomial and the derivative of that by x.
enum BondField {
  kDirection = 0,  // three components
  kInverseLength = 3,
  kSquaredLength,
  kEnvelope,
  kEnvelopeSlope,  // by r
  kVariableSlope,  // envelope times dx/dr
  kVariable,       // x
  kSpecies,
  kChannels,
};

template <class V>
struct BondSummary {
  V shortest_squared;
  V density;  // sum of the envelopes
};

template <int Width>
struct IndicesOf {
  typedef int Type
      __attribute__((vector_size(Width * sizeof(int))));  // NOLINT(modernize-use-using)
};

// The lengths of a scaled basis, for the bonds of one species of centre.
struct PairLengths {
  template <class V>
  ETN_INLINE V cubed(V species) const {
    using Indices = typename IndicesOf<kWidth<V>>::Type;
    const Indices others = __builtin_convertvector(species, Indices);
    V rho{};
    ETN_UNROLL
    for (int lane = 0; lane < kWidth<V>; ++lane)
      rho[lane] = static_cast<Scalar<V>>(lengths[others[lane]]);
    rho += static_cast<Scalar<V>>(own);
    return rho * rho * rho;
  }

  const double* lengths;  // by species
  double own;
};

// In their place, for a basis that is not scaled.
struct NoLengths {};

// Fills the fields from kEnvelope to kVariable, for a length that is within the cutoff of `basis`.
template <class V, class Lengths>
ETN_INLINE void set_basis(const RadialBasis<Scalar<V>>& basis, [[maybe_unused]] Lengths lengths,
                          V squared, V inverse_r, V* bond) {
  V x, x_slope, envelope, envelope_slope;
  const V r = squared * inverse_r;
  if constexpr (std::is_same_v<Lengths, PairLengths>) {
    const V rho_cubed = lengths.cubed(bond[kSpecies]);
    basis.scaled_variable(squared, r, rho_cubed, inverse(squared * r + rho_cubed), x, x_slope);
  } else {
    basis.variable(inverse_r, basis.warp == 0 ? r : inverse(inverse_r + basis.warp), x, x_slope);
  }
  basis.envelope(squared, r, envelope, envelope_slope);
  bond[kEnvelope] = envelope;
  bond[kEnvelopeSlope] = envelope_slope;
  bond[kVariableSlope] = envelope * x_slope;
  bond[kVariable] = x;
}

// Fills the fixed part of every record. Padding becomes a bond of zero weight at the cutoff.
template <class V, class Lengths>
BondSummary<V> measure_bonds(const Batch<kWidth<V>>& batch, const Site* sites,
                             const RadialBasis<Scalar<V>> basis, Lengths lengths, V* record,
                             int stride) {
  using T = Scalar<V>;
  const SiteDifferences<V> vectors(sites, batch.sites);
  V counts{};
  for (int lane = 0; lane < kWidth<V>; ++lane) counts[lane] = static_cast<T>(batch.counts[lane]);

  // Two short loops, because one long chain of dependent steps would leave the units idle.
  const V cutoff_squared = splat<V>(basis.cutoff_squared);
  BondSummary<V> summary{cutoff_squared, V{}};
  const int n_bonds = batch.n_bonds;
  V* bond = record;
  for (int k = 0; k < n_bonds; ++k, bond += stride) {
    V d[4];
    vectors.get(batch.neighbours, k, d);
    const V squared = counts > T{0} ? d[0] * d[0] + d[1] * d[1] + d[2] * d[2] : cutoff_squared;
    counts -= T{1};
    summary.shortest_squared =
        squared < summary.shortest_squared ? squared : summary.shortest_squared;
    ETN_UNROLL
    for (int c = 0; c < 3; ++c) bond[kDirection + c] = d[c];
    bond[kSpecies] = d[3];
    bond[kSquaredLength] = squared;
    bond[kInverseLength] = inverse_root(squared);
  }
  bond = record;
  for (int k = 0; k < n_bonds; ++k, bond += stride) {
    const V inverse_r = bond[kInverseLength];
    ETN_UNROLL
    for (int c = 0; c < 3; ++c) bond[kDirection + c] *= inverse_r;
    set_basis(basis, lengths, bond[kSquaredLength], inverse_r, bond);
    summary.density += bond[kEnvelope];
  }
  return summary;
}

// Fills the fixed part of the records of a shorter cutoff from measured ones. A bond beyond that
// cutoff gets zero weight.
template <class V, class Lengths>
void measure_inner_bonds(const V* measured, int measured_stride, int n_bonds,
                         const RadialBasis<Scalar<V>> basis, Lengths lengths, V* bond, int stride) {
  const V limit = splat<V>(basis.cutoff_squared);
  const V inverse_limit = inverse_root(limit);
  for (int k = 0; k < n_bonds; ++k, measured += measured_stride, bond += stride) {
    ETN_UNROLL
    for (int c = 0; c < 3; ++c) bond[kDirection + c] = measured[kDirection + c];
    bond[kInverseLength] = measured[kInverseLength];
    bond[kSpecies] = measured[kSpecies];
    const auto inside = measured[kSquaredLength] < limit;
    set_basis<V>(basis, lengths, inside ? measured[kSquaredLength] : limit,
                 inside ? measured[kInverseLength] : inverse_limit, bond);
  }
}

}  // namespace etn::ETN_TARGET
