// A potential as the device sees it: plain arrays in the device's memory.
#pragma once

#include "etn/math/radial.h"
#include "etn/potential.h"

namespace etn::kokkos {

// One channel of a features node.
struct Feature {
  int l;
  int shell;
  int slot;
  int coefficient;  // the first of its radial function, within Program::row()
  int levels;       // of Horner's form
  int bias;         // its place among the biases of an element, if l is 0
};

// The features that have one cutoff.
template <class T>
struct FeatureShell {
  int index;
  int max_l;
  int first_feature[kMaxL + 2];  // of each l, and the end
  scalar::RadialBasis<T> basis;
};

enum class Core { kNone, kFading, kHolding, kAdded };

struct Element {
  int biases;  // where they are among the weights
  double lone_network;
  double lone_energy;
  double length;  // of a scaled basis
  double core_energy;
  double core_density[2];
};

template <class T>
struct Span {
  ETN_INLINE const T& operator[](std::ptrdiff_t k) const { return data[k]; }
  const T* data = nullptr;
  int size = 0;
};

// Plan and Potential give the meaning of the fields. The learned part is in the precision T.
template <class T>
struct Program {
  // The radial functions of one pair of species, shell after shell.
  ETN_INLINE const T* row(int centre, int neighbour) const {
    return rows.data + static_cast<std::ptrdiff_t>(centre * elements.size + neighbour) * row_size;
  }
  ETN_INLINE const CorePair& core_pair(int centre, int neighbour) const {
    return core_pairs[centre * elements.size + neighbour];
  }

  // The Chebyshev variable of a bond and its derivative, for a length r within the cutoff of
  // `basis`.
  ETN_INLINE void variable(const scalar::RadialBasis<T>& basis, int centre, int neighbour, T r,
                           T& x, T& slope) const {
    if (scaled) {
      const auto rho = static_cast<T>(elements[centre].length + elements[neighbour].length);
      const T cubed = rho * rho * rho;
      basis.scaled_variable(r * r, r, cubed, 1 / (r * r * r + cubed), x, slope);
    } else {
      const T inverse_r = 1 / r;
      basis.variable(inverse_r, 1 / (inverse_r + basis.warp), x, slope);
    }
  }

  bool scaled = false;  // of the basis
  Core core = Core::kNone;
  scalar::RadialBasis<double> core_basis;  // the core repulsion is always in double precision
  double cutoff = 0.0;
  int row_size = 0;
  int n_feature_slots = 0;
  int descriptor_size = 0;
  int descriptor_slot = -1;
  Span<FeatureShell<T>> shells;
  Span<Feature> features;
  Span<T> norms;  // of the harmonic in each feature slot
  Span<int> ones;
  Span<Step> steps;
  Span<Mix> mixes;
  Span<Dot> dots;
  Span<Plan::FeatureBlock> blocks;
  Span<Element> elements;
  Span<T> weights;
  Span<T> rows;
  Span<CorePair> core_pairs;
  Span<double> grade;  // only if T is double
};

// Calls Routine<l>::run. All threads of a warp have the same l, so they do not diverge.
template <template <int> class Routine, int L = 0, class... Arguments>
ETN_INLINE void for_l(int l, const Arguments&... arguments) {
  if (l == L) {
    Routine<L>::run(arguments...);
  } else if constexpr (L < kMaxL) {
    for_l<Routine, L + 1>(l, arguments...);
  }
}

// The radial function of a feature, without its envelope, at the Chebyshev variable x.
template <class T>
ETN_INLINE scalar::Horner<T> radial_function(const Feature& feature, const T* row, T x) {
  const T* c = row + feature.coefficient;
  const T y = 2 * x * x - 1;
  scalar::Horner<T> horner;
  horner.start(y, c[0], c[1], c[2], c[3]);
  for (int level = 2; level < feature.levels; ++level) {
    horner.step(y, c[2 * level], c[2 * level + 1]);
  }
  return horner;
}

}  // namespace etn::kokkos
