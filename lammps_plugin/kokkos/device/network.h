// Third stage, one team per tile: does the jobs of the network, wave after wave.
#pragma once

#include <cmath>

#include "etn/math/coupling.h"
#include "etn/math/functions.h"
#include "program.h"
#include "team.h"

namespace etn::kokkos {

// For math/functions.h.
struct ScalarRoots {
  template <class T>
  static ETN_INLINE T inverse_root(T x) {
    return 1 / std::sqrt(x);
  }
};

// Does a job for one atom. A thread mostly waits for memory, so the loops here load several
// operands before they use the first.
template <class T, int MaxL>
struct Worker {
  ETN_INLINE void run(const Job job, Column<T> rows, const int* species) const {
    for_l<MaxL>(job.l, [&](auto l) ETN_INLINED {
      constexpr int kL = decltype(l)::value;
      if (job.n == 1 || job.kind == Job::kTerms) return sum<kL, 1>(job, rows, species);
      sum<kL, job_channels(kL, kPrecisionOf<T>)>(job, rows, species);
    });
  }

  template <int L, int N>
  ETN_INLINE void sum(const Job& job, Column<T> rows, const int* species) const {
    constexpr int kSize = 2 * L + 1;
    T sums[N][kSize] = {};
    if (job.n_inputs > 0) mix<L>(job, rows, *species, sums);
    if constexpr (N == 1) {
      ETN_NO_UNROLL
      for (int k = 0; k < job.n_runs; ++k) {
        const Run run = runs[job.first_run + k];
        multiply<L>(run, rows, [&](int n, const T(&term)[kSize]) ETN_INLINED {
          if (job.kind == Job::kTerms) return (rows + (job.out + n * kSize)).set(term);
          ETN_UNROLL
          for (int m = 0; m < kSize; ++m) sums[0][m] += static_cast<T>(run.factor) * term[m];
        });
      }
      if (job.kind == Job::kTerms) return;
    }
    ETN_UNROLL
    for (int n = 0; n < N; ++n) {
      if (n >= job.n) break;
      if (all_norms != nullptr && job.kind == Job::kByFeatures) {
        const T* norms = &all_norms[job.out - n_slots + n * kSize];
        ETN_UNROLL
        for (int m = 0; m < kSize; ++m) sums[n][m] *= norms[m];
      }
      if (L == 0 && job.function != Step::kNoFunction) {
        const scalar::Curved<T> y = scalar::pointwise<ScalarRoots>(job.function, sums[n][0]);
        sums[n][0] = y.value;
        rows[job.slope + n] = y.slope;
      }
      (rows + (job.out + n * kSize)).set(sums[n]);
    }
  }

  template <int L, int N>
  ETN_INLINE void mix(const Job& job, Column<T> rows, int species, T (&sums)[N][2 * L + 1]) const {
    constexpr int kAtOnce = inputs_at_once(L, kPrecisionOf<T>);
    const auto* matrix = reinterpret_cast<const Pack<T, N * kAtOnce>*>(
        &matrices[job.first_weight + species * job.species_stride]);
    const auto* places = reinterpret_cast<const Pack<int, kAtOnce>*>(&all_inputs[job.first_input]);
    Pack<int, kAtOnce> next = places[0];
    ETN_NO_UNROLL
    for (int k = 0, n_packs = job.n_inputs / kAtOnce; k < n_packs; ++k) {
      T inputs[kAtOnce][2 * L + 1];
      ETN_UNROLL
      for (int j = 0; j < kAtOnce; ++j) (rows + next.values[j]).get(inputs[j]);
      const Pack<T, N* kAtOnce> weights = matrix[k];
      if (k + 1 < n_packs) next = places[k + 1];
      ETN_UNROLL
      for (int j = 0; j < kAtOnce; ++j) {
        ETN_UNROLL
        for (int n = 0; n < N; ++n) {
          ETN_UNROLL
          for (int m = 0; m <= 2 * L; ++m) sums[n][m] += weights.values[j * N + n] * inputs[j][m];
        }
      }
    }
  }

  // Calls use(k, term) for each pair of a run.
  template <int L, class Use>
  ETN_INLINE void multiply(const Run& run, Column<T> rows, const Use& use) const {
    for_l<MaxL>(run.la, [&](auto la) ETN_INLINED {
      constexpr int kA = decltype(la)::value;
      constexpr int kFirstB = L - kA > kA ? L - kA : kA;
      constexpr int kLastB = kA + L < MaxL ? kA + L : MaxL;
      for_l<kLastB, kFirstB>(
          run.lb, [&](auto lb) ETN_INLINED { couple<kA, decltype(lb)::value, L>(run, rows, use); });
    });
  }

  template <int La, int Lb, int L, class Use>
  ETN_INLINE void couple(const Run& run, Column<T> rows, const Use& use) const {
    constexpr int kAtOnce = La + Lb == 0 ? 4 : 1;  // more would outgrow the cache for code
    const Factors* pairs = &all_pairs[run.first_pair];
    ETN_NO_UNROLL
    for (int first = 0; first < run.n_pairs; first += kAtOnce) {
      T a[kAtOnce][2 * La + 1], b[kAtOnce][2 * Lb + 1];
      ETN_UNROLL
      for (int j = 0; j < kAtOnce; ++j) {
        const Factors pair = pairs[first + j < run.n_pairs ? first + j : first];
        (rows + pair.a).get(a[j]);
        (rows + pair.b).get(b[j]);
      }
      ETN_UNROLL
      for (int j = 0; j < kAtOnce; ++j) {
        T term[2 * L + 1] = {};
        scalar::Coupling<La, Lb, L>::forward(a[j], b[j], term);
        if (first + j < run.n_pairs) use(first + j, term);
      }
    }
  }

  const int* all_inputs;
  const T* matrices;
  const Run* runs;
  const Factors* all_pairs;
  const T* all_norms;  // of the harmonics, if the adjoints of the features are to be multiplied
  int n_slots;
};

// Leaves the network's result, and its derivative by each feature.
template <class T, int MaxL>
struct RunNetwork {
  template <class Team>
  ETN_INLINE void operator()(const Team& team) const {
    const Worker<T, MaxL> worker{program.inputs.data,
                                 program.matrices.data,
                                 program.runs.data,
                                 program.pairs.data,
                                 with_norms ? program.norms.data : nullptr,
                                 program.n_slots};
    const Scratch<T> tile = chunk.atom(team.league_rank(), 0);
    int first = 0;
    for (int wave = 0, end = program.waves[0]; first < program.jobs.size; ++wave) {
      const int next_end = program.waves[wave + 1];  // early, so that nobody waits for it
      share_out(team, end - first, [&](int lane, int k) ETN_INLINED {
        const Column<T> rows{tile.rows.first + lane};
        if constexpr (MaxL <= kUsualL) {
          worker.run(program.jobs[first + k], rows, &tile.species() + lane);
        } else {
          run_apart(worker, &program.jobs[first + k], rows, &tile.species() + lane);
        }
      });
      first = end;
      end = next_end;
    }
  }

  // nvcc does not inline a stage of this size into Kokkos's loop, and would copy it to local
  // memory.
  KOKKOS_FUNCTION __attribute__((noinline)) static void run_apart(Worker<T, MaxL> worker,
                                                                  const Job* job, Column<T> rows,
                                                                  const int* species) {
    worker.run(*job, rows, species);
  }

  Program<T> program;
  Chunk<T> chunk;
  bool with_norms;
};

}  // namespace etn::kokkos
