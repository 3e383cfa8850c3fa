// Features that read inputs. Each monomial of a bond's inputs has radial functions of its own, and
// the bond gets their weighted sum.
#pragma once

#include "etn/md/bonds/angular.h"

namespace etn::ETN_TARGET {

inline const double* input_row(const Neighbourhoods& atoms, const Inputs& inputs, int site) {
  return atoms.inputs != nullptr ? atoms.inputs + atoms.row(site) * inputs.width() : nullptr;
}

template <class V>
class Weighting {
 public:
  using T = Scalar<V>;
  using Atoms = Batch<kWidth<V>>;

  Weighting(const Potential& potential, int shell, const Neighbourhoods& atoms, int stride,
            Buffer& memory)
      : plan_(potential.plan()),
        shell_(plan_.shells[shell]),
        tables_(potential.tables(T{}).radial[shell]),
        inputs_(potential.model().inputs),
        atoms_(atoms),
        memory_(memory),
        stride_(stride),
        n_channels_(static_cast<int>(shell_.channels.size())),
        radial_(choose_radial_functions<V>(plan_, tables_[0])) {}

  // Fills the channels of the first `n_bonds` records of a batch.
  void radial_functions(const Atoms& batch, int n_bonds, V* record) {
    const int n = plan_.n_monomials;
    claim_memory();
    for (int k = 0; k < n_bonds; k += kTile, record += kTile * stride_) {
      set_monomials(batch, k);
      radial_(shell_, tables_[0], batch.species, plan_.n_species, record, stride_, kTile);
      for (int e = 1; e < n; ++e) {
        fill_spare(batch.species, record, e);
        for (int b = 0; b < kTile; ++b) {
          const V weight = monomials_[b * n + e];
          const int end = (b + 1) * stride_;
          for (int c = b * stride_ + kChannels; c < end; ++c) record[c] += weight * spare_[c];
        }
      }
    }
  }

  // Adds to the derivatives by the inputs.
  void differentiate(const Atoms& batch, int n_bonds, const V* record, const V* adjoint,
                     double* by_inputs) {
    claim_memory();
    for (int k = 0; k < n_bonds; k += kTile, record += kTile * stride_) {
      differentiate_monomials(batch.species, record, adjoint);
      for_each_bond(batch, k, [&](int lane, int site, V* by_monomials) {
        double values[kMaxMonomials];
        for (int e = 0; e < plan_.n_monomials; ++e) values[e] = by_monomials[e][lane];
        const std::size_t i = place(batch.sites[lane]);
        const std::size_t j = place(site);
        inputs_.add_derivatives(atoms_.inputs + i, atoms_.inputs + j, values, by_inputs + i,
                                by_inputs + j);
      });
    }
  }

 private:
  // For each channel, the sum over m of adjoint times harmonic.
  template <int MaxL>
  struct Projections {
    static void run(const Shell& shell, const V* record, const V* adjoint, V* out) {
      add<0>(shell, Harmonics<MaxL, V>(record[0], record[1], record[2]), adjoint, out);
    }

    template <int L>
    static ETN_INLINE void add(const Shell& shell, const Harmonics<MaxL, V>& harmonics,
                               const V* adjoint, V* out) {
      V y[2 * L + 1] = {splat<V>(1)};
      if constexpr (L > 0) harmonics.template get<L>(y);
      for (int m = 0; m <= 2 * L; ++m) y[m] *= static_cast<T>(kNorms.values[L * L + m]);
      for (int c = shell.first_channel[L]; c < shell.first_channel[L + 1]; ++c) {
        V sum{};
        for (int m = 0; m <= 2 * L; ++m) sum += adjoint[shell.channels[c].slot + m] * y[m];
        out[c] = sum;
      }
      if constexpr (L < MaxL) add<L + 1>(shell, harmonics, adjoint, out);
    }
  };

  std::size_t place(int site) const { return atoms_.row(site) * inputs_.width(); }

  // The shells take turns with one buffer.
  void claim_memory() {
    spare_ = reserve<V>(memory_, kTile * (stride_ + plan_.n_monomials + n_channels_));
    monomials_ = spare_ + kTile * stride_;
  }

  // Calls visit(lane, neighbour, its monomials) for the true bonds of the tile that starts at k.
  template <class Visit>
  void for_each_bond(const Atoms& batch, int k, Visit visit) {
    for (int b = 0; b < kTile; ++b) {
      for (int lane = 0; lane < batch.n_atoms; ++lane) {
        if (k + b >= batch.counts[lane]) continue;
        visit(lane, batch.neighbours[lane][k + b], monomials_ + b * plan_.n_monomials);
      }
    }
  }

  void set_monomials(const Atoms& batch, int k) {
    clear(monomials_, kTile * plan_.n_monomials);
    for_each_bond(batch, k, [&](int lane, int site, V* monomials) {
      double values[kMaxMonomials];
      inputs_.monomials(input_row(atoms_, inputs_, batch.sites[lane]),
                        input_row(atoms_, inputs_, site), values);
      for (int e = 0; e < plan_.n_monomials; ++e) monomials[e][lane] = static_cast<T>(values[e]);
    });
  }

  // The radial functions of one monomial, for a tile.
  void fill_spare(int species, const V* record, int monomial) {
    for (int b = 0; b < kTile; ++b) {
      spare_[b * stride_ + kVariable] = record[b * stride_ + kVariable];
      spare_[b * stride_ + kSpecies] = record[b * stride_ + kSpecies];
    }
    radial_(shell_, tables_[monomial], species, plan_.n_species, spare_, stride_, kTile);
  }

  // Leaves the derivatives by a tile's monomials in their place.
  void differentiate_monomials(int species, const V* record, const V* adjoint) {
    const int n = plan_.n_monomials;
    V* projections = monomials_ + kTile * n;
    for (int b = 0; b < kTile; ++b) {
      for_l<Projections>(shell_.max_l)(shell_, record + b * stride_, adjoint,
                                       projections + b * n_channels_);
      monomials_[b * n] = V{};
    }
    for (int e = 1; e < n; ++e) {
      fill_spare(species, record, e);
      for (int b = 0; b < kTile; ++b) {
        V sum{};
        for (int c = 0; c < n_channels_; ++c) {
          sum += projections[b * n_channels_ + c] * spare_[b * stride_ + kChannels + 2 * c];
        }
        monomials_[b * n + e] = sum * record[b * stride_ + kEnvelope];
      }
    }
  }

  const Plan& plan_;
  const Shell& shell_;
  const std::vector<RadialTable<T>>& tables_;  // by monomial
  const Inputs& inputs_;
  const Neighbourhoods& atoms_;
  Buffer& memory_;
  const int stride_;
  const int n_channels_;
  const RadialRoutine<V> radial_;
  V* spare_ = nullptr;      // records of one tile
  V* monomials_ = nullptr;  // [bond of the tile][monomial]
};

// The centres' own inputs enter the scalar features like a bias.
template <class V>
class OwnInputs {
 public:
  using T = Scalar<V>;
  using Atoms = Batch<kWidth<V>>;

  OwnInputs(const Potential& potential, const Neighbourhoods& atoms)
      : plan_(potential.plan()),
        weights_(potential.tables(T{}).weights.data()),
        inputs_(potential.model().inputs),
        atoms_(atoms) {}

  void add(const Atoms& batch, V* slots) const {
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      double own[kMaxMonomials];
      inputs_.own(input_row(atoms_, inputs_, batch.sites[lane]), own);
      for (int b = 1; b < plan_.n_own; ++b) {
        const T* bias = biases(batch, b);
        for (const int slot : plan_.scalars) slots[slot][lane] += static_cast<T>(own[b]) * *bias++;
      }
    }
  }

  // Adds to the derivatives by the inputs.
  void differentiate(const Atoms& batch, const V* adjoint, double* by_inputs) const {
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      double by_own[kMaxMonomials];
      for (int b = 0; b < plan_.n_own; ++b) {
        const T* bias = biases(batch, b);
        by_own[b] = 0.0;
        for (const int slot : plan_.scalars) by_own[b] += adjoint[slot][lane] * *bias++;
      }
      const std::size_t row = atoms_.row(batch.sites[lane]) * inputs_.width();
      inputs_.add_own_derivatives(atoms_.inputs + row, by_own, by_inputs + row);
    }
  }

 private:
  const T* biases(const Atoms& batch, int b) const {
    return weights_ + plan_.bias_weights(batch.species) + b * plan_.n_biases;
  }

  const Plan& plan_;
  const T* const weights_;
  const Inputs& inputs_;
  const Neighbourhoods& atoms_;
};

}  // namespace etn::ETN_TARGET
