// For fitting: the features of one shell, their changes, and the derivatives by its Chebyshev
// coefficients, all from the densities of its bonds.
#pragma once

#include "etn/simd/blocks.h"
#include "etn/training/density.h"

namespace etn::ETN_TARGET {

template <class V>
class ShellTangent {
 public:
  using T = Scalar<V>;

  ShellTangent(const Potential& potential, int index)
      : plan_(potential.plan()),
        index_(index),
        weights_(potential.tables(T{}).weights.data()),
        basis_(potential.model().basis, plan_.shells[index].cutoff),
        layout_(plan_.shells[index]),
        sum_(for_l<Density<V>::template Sum>(plan_.shells[index].max_l)),
        values_(reserve<V>(memory_, 2 * plan_.n_kinds() * layout_.size)),
        changes_(values_ + plan_.n_kinds() * layout_.size),
        present_(plan_.n_kinds()),
        changed_(plan_.n_kinds()) {
    for (const Plan::FeatureBlock& block : plan_.feature_blocks) {
      if (block.shell != index) continue;
      blocks_.push_back({block.l, block.n, plan_.shells[index].channels[block.first_channel]});
    }
  }

  // Starts a batch. With `changing`, the changes in `bonds` are taken as by set_changes().
  void set_bonds(int species, const BondLists<V>& bonds, bool changing) {
    species_ = species;
    for (int t = 0; t < plan_.n_kinds(); ++t) {
      present_[t] = static_cast<char>(!blocks_.empty() && bonds.count(index_, t) > 0);
      changed_[t] = static_cast<char>(changing && present(t));
      if (present(t))
        sum(bonds, t, values_ + t * layout_.size, changing ? changes_ + t * layout_.size : nullptr);
    }
  }

  // `bonds` need only hold the bonds that change.
  void set_changes(const BondLists<V>& bonds) {
    for (int t = 0; t < plan_.n_kinds(); ++t) {
      changed_[t] = static_cast<char>(present(t) && bonds.count(index_, t) > 0);
      if (changed_[t] != 0) sum(bonds, t, nullptr, changes_ + t * layout_.size);
    }
  }

  void add_features(V* slots) const { contract(values_, present_, slots); }
  void add_changes(V* slots) const { contract(changes_, changed_, slots); }

  // Writes, or adds, to the weights of each kind of bond that is present(). `adjoint` is that of
  // seed * E + dE, and `plain_adjoint` that of E.
  void collect(const V* adjoint, const V* plain_adjoint, V* by_weights, bool add) const {
    for (int t = 0; t < plan_.n_kinds(); ++t) {
      if (!present(t)) continue;
      for (const auto& [l, n, first] : blocks_) {
        const int offset = t * layout_.size + layout_.first[l];
        V* result = by_weights + plan_.pair_weights(species_, t) + first.weight;
        Blocks<V>::outer(
            l, n, first.n_radial, result, add, {adjoint + first.slot, values_ + offset},
            {changed_[t] != 0 ? plain_adjoint + first.slot : nullptr, changes_ + offset});
      }
    }
  }

  bool present(int kind) const { return present_[kind] != 0; }

 private:
  // The channels of one l of one features node.
  struct ChannelBlock {
    int l;
    int n;
    Channel first;
  };

  void sum(const BondLists<V>& bonds, int kind, V* values, V* changes) const {
    sum_(layout_, basis_, bonds.of(index_, kind), bonds.count(index_, kind), values, changes);
  }

  void contract(const V* density, const std::vector<char>& kinds, V* slots) const {
    for (int t = 0; t < plan_.n_kinds(); ++t) {
      if (kinds[t] == 0) continue;
      const T* weights = weights_ + plan_.pair_weights(species_, t);
      for (const auto& [l, n, first] : blocks_) {
        Blocks<V>::mix(l, {weights + first.weight, n, first.n_radial, first.n_radial, 1},
                       density + t * layout_.size + layout_.first[l], slots + first.slot, true);
      }
    }
  }

  const Plan& plan_;
  const int index_;
  const T* const weights_;
  const RadialBasis<T> basis_;
  const DensityLayout layout_;
  void (*const sum_)(const DensityLayout&, const RadialBasis<T>&, const V*, int, V*, V*);
  Buffer memory_;
  V* const values_;  // [kind][DensityLayout::size]
  V* const changes_;
  std::vector<char> present_;  // by kind
  std::vector<char> changed_;
  std::vector<ChannelBlock> blocks_;
  int species_ = 0;
};

}  // namespace etn::ETN_TARGET
