// The network, forwards and backwards, as jobs that the threads of a team can do side by side. No
// two jobs of a wave write the same row, so there are no atomics.
#pragma once

#include <vector>

#include "etn/math/common.h"
#include "etn/potential.h"

namespace etn::kokkos {

// The most channels of a sum, which stay in registers together. In single precision these two are
// so small that twice the threads fit on a GPU, which gains more.
ETN_INLINE constexpr int job_channels(int l, Precision precision) {
  return l <= (precision == Precision::kDouble ? 2 : 1) ? 4 : 2;
}

// The inputs of a job are filled up to a multiple of this, with weights of zero.
ETN_INLINE constexpr int inputs_at_once(int l, Precision precision) {
  const int most = precision == Precision::kDouble ? 8 : 4;
  return l <= 1 ? most >> l : l <= 3 ? most / 4 : 1;
}

template <class T>
constexpr Precision kPrecisionOf = sizeof(T) == sizeof(double) ? Precision::kDouble
                                                               : Precision::kMixed;

// Writes `n` channels, which follow each other from row `out`. Terms are the products of one run,
// without its factor. A sum is a matrix times the inputs; if it has one channel, runs are added.
struct alignas(16) Job {
  enum Kind { kTerms, kSum, kByFeatures };  // the last is a sum that gives adjoints of features

  Kind kind;
  int l;
  int out;
  int n;
  int first_input;
  int n_inputs;
  int first_weight;    // [input][1 if n is 1, else job_channels()]
  int species_stride;  // 0 unless the weights depend on the centre's species
  int first_run;
  int n_runs;
  int function;  // unless Step::kNoFunction: applied to the sums, whose slopes go to `slope`
  int slope;
};

// The rows of two channels.
struct alignas(8) Factors {
  int a, b;
};

// `factor` times Coupling<la, lb, Job::l> of each of some pairs.
struct alignas(16) Run {
  int la, lb;
  int first_pair, n_pairs;
  double factor;
};

struct Jobs {
  Jobs(const Potential& potential, Precision precision);

  Precision precision;
  int n_rows = 0;  // see graph.h
  int result = 0;  // the row of the network's result
  int max_l = 0;
  std::vector<int> waves;  // where each ends among the jobs; the last is empty
  std::vector<Job> jobs;
  std::vector<int> inputs;  // rows
  std::vector<double> matrices;
  std::vector<Run> runs;
  std::vector<Factors> pairs;
};

}  // namespace etn::kokkos
