// A potential as the device sees it: plain arrays in the device's memory.
#pragma once

#include <type_traits>

#include "etn/math/radial.h"
#include "etn/potential.h"
#include "jobs.h"

namespace etn::kokkos {

// Some stages take fewer registers if they are compiled for no higher l than this.
constexpr int kUsualL = 4;

// Numbers that a GPU loads at once.
template <class T, int N>
struct alignas(N * sizeof(T) < 16 ? N * sizeof(T) : 16) Pack {
  T values[N];
};

// The radial coefficients for this many species of neighbours are interleaved. The threads of a
// warp then read from one cache line.
constexpr int kRowSpecies = 4;

// The most channels of a Group.
ETN_INLINE constexpr int group_channels(int l) { return l <= 1 ? 3 : 2; }

// Channels of one features node that follow each other, and that a thread takes together.
struct alignas(16) Group {
  int slot;
  int n;
  int coefficient;  // the first within Program::row(); they lie as [level][channel]
  int levels;       // of Horner's form
  int l;
  int shell;
  int bias;  // the place of the first among the biases of an element, if l is 0
};

// The features that have one cutoff.
template <class T>
struct FeatureShell {
  int index;
  int max_l;
  int first_group[kMaxL + 2];  // of each l, and the end
  scalar::RadialBasis<T> basis;
};

enum class Core { kNone, kFading, kHolding, kAdded };

struct Element {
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

// Plan, Jobs and Potential give the meaning of the fields. The learned part is in the precision T.
template <class T>
struct Program {
  // The radial functions of one pair of species, shell after shell.
  ETN_INLINE const Pack<T, 2>* row(int centre, int neighbour) const {
    const int block =
        centre * ((elements.size + kRowSpecies - 1) / kRowSpecies) + neighbour / kRowSpecies;
    return rows.data +
           (static_cast<std::ptrdiff_t>(block) * row_size * kRowSpecies + neighbour % kRowSpecies);
  }
  ETN_INLINE T bias(int centre, int k) const { return biases[centre * n_biases + k]; }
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
  int n_biases = 0;
  int n_slots = 0;
  int n_rows = 0;
  int result = 0;
  int max_l = 0;
  int descriptor_size = 0;
  int descriptor_slot = -1;
  Span<FeatureShell<T>> shells;
  Span<Group> groups;
  Span<T> norms;  // of the harmonic in each feature slot
  Span<int> ones;
  Span<int> waves;
  Span<Job> jobs;
  Span<int> inputs;
  Span<T> matrices;
  Span<Run> runs;
  Span<Factors> pairs;
  Span<Plan::FeatureBlock> blocks;
  Span<Element> elements;
  Span<T> biases;
  Span<Pack<T, 2>> rows;
  Span<CorePair> core_pairs;
  Span<double> grade;  // only if T is double
};

template <int N>
using Constant = std::integral_constant<int, N>;

// Calls work(Constant<l>{}), for an l from First to Last. All threads of a warp have the same l,
// so they do not diverge.
template <int Last, int First = 0, class Work>
ETN_INLINE void for_l(int l, const Work& work) {
  if constexpr (First >= Last) {
    work(Constant<Last>{});
  } else {
    l == First ? work(Constant<First>{}) : for_l<Last, First + 1>(l, work);
  }
}

// The same for the number of channels in a group of angular momentum L.
template <int L, class Work>
ETN_INLINE void for_group(const Group& group, const Work& work) {
  for_l<group_channels(L), 1>(group.n, work);
}

// The radial functions of a group, without their envelope, at the Chebyshev variable x.
template <class T, int N>
ETN_INLINE void radial_functions(const Group& group, const Pack<T, 2>* row, T x,
                                 scalar::Horner<T> (&functions)[N]) {
  const Pack<T, 2>* pairs = row + group.coefficient * kRowSpecies;
  const T y = 2 * x * x - 1;
  ETN_UNROLL
  for (int n = 0; n < N; ++n) {
    const Pack<T, 2> first = pairs[n * kRowSpecies], second = pairs[(N + n) * kRowSpecies];
    functions[n].start(y, first.values[0], first.values[1], second.values[0], second.values[1]);
  }
  const auto step = [&](int level) {
    ETN_UNROLL
    for (int n = 0; n < N; ++n) {
      const Pack<T, 2> pair = pairs[(level * N + n) * kRowSpecies];
      functions[n].step(y, pair.values[0], pair.values[1]);
    }
  };
  // The usual degrees are straight code, in which the loads overlap.
  constexpr int kUsualLevels = 5;
  if (group.levels >= kUsualLevels) {
    step(2), step(3), step(4);
    ETN_NO_UNROLL
    for (int level = kUsualLevels; level < group.levels; ++level) step(level);
  } else if (group.levels == 4) {
    step(2), step(3);
  } else if (group.levels == 3) {
    step(2);
  }
}

}  // namespace etn::kokkos
