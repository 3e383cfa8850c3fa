#include "jobs.h"

#include <algorithm>
#include <map>
#include <tuple>

#include "graph.h"

namespace etn::kokkos {
namespace {

// The channels of one job.
struct Bundle {
  Job::Kind kind;
  int row;
  std::vector<const Sum*> sums;

  bool takes(Job::Kind next_kind, int next_row, const Sum& next, Precision precision) const {
    const Sum& first = *sums[0];
    const int n = static_cast<int>(sums.size());
    if (next_kind != kind || next.l != first.l || next_row != row + n * (2 * first.l + 1)) {
      return false;
    }
    if (kind == Job::kTerms) {
      const Sum::Product &a = first.products[0], &b = next.products[0];
      return a.la == b.la && a.lb == b.lb && n < (a.la + a.lb <= 2 ? 8 : 4);
    }
    const bool same_function =
        next.function == first.function &&
        (next.function == Step::kNoFunction || next.slope == first.slope + n);
    return n < job_channels(first.l, precision) && same_function && first.products.empty() &&
           next.products.empty();
  }
};

int rounded_up(std::size_t n, int step) { return (static_cast<int>(n) + step - 1) / step * step; }

// Gives a job its inputs and their matrix, for each species if they differ.
void add_matrix(Jobs& jobs, Job& job, const Bundle& bundle, const Graph& graph,
                const Potential& potential) {
  constexpr int kAlignment = 4;  // numbers, for loads of 16 bytes
  std::map<int, int> columns;
  bool shared = true;
  job.first_input = rounded_up(jobs.inputs.size(), kAlignment);
  jobs.inputs.resize(job.first_input);
  for (const Sum* sum : bundle.sums) {
    for (const Sum::Input& input : sum->inputs) {
      shared = shared && input.species_stride == 0;
      const bool is_new = columns.try_emplace(input.row, static_cast<int>(columns.size())).second;
      if (is_new) jobs.inputs.push_back(graph.final_row(input.row));
    }
  }
  if (columns.empty()) return;
  job.n_inputs = rounded_up(columns.size(), inputs_at_once(job.l, jobs.precision));
  jobs.inputs.resize(job.first_input + job.n_inputs, int{jobs.inputs.back()});

  const std::vector<double>& weights = potential.tables(double{}).weights;
  const int width = job.n == 1 ? 1 : job_channels(job.l, jobs.precision);
  const int size = rounded_up(static_cast<std::size_t>(job.n_inputs) * width, kAlignment);
  const int n_matrices = shared ? 1 : potential.plan().n_species;
  job.first_weight = static_cast<int>(jobs.matrices.size());
  job.species_stride = shared ? 0 : size;
  jobs.matrices.resize(jobs.matrices.size() + static_cast<std::size_t>(n_matrices) * size);
  for (int s = 0; s < n_matrices; ++s) {
    for (int n = 0; n < job.n; ++n) {
      for (const Sum::Input& input : bundle.sums[n]->inputs) {
        jobs.matrices[job.first_weight + s * size + columns[input.row] * width + n] +=
            input.weight == Sum::kOne ? 1.0 : weights[input.weight + s * input.species_stride];
      }
    }
  }
}

// Products that differ only in their rows make one run.
void add_runs(Jobs& jobs, Job& job, const Bundle& bundle, const Graph& graph) {
  std::map<std::tuple<int, int, double>, std::vector<Factors>> runs;
  for (const Sum* sum : bundle.sums) {
    for (const Sum::Product& p : sum->products) {
      runs[{p.la, p.lb, p.factor}].push_back({graph.final_row(p.a), graph.final_row(p.b)});
    }
  }
  job.first_run = static_cast<int>(jobs.runs.size());
  job.n_runs = static_cast<int>(runs.size());
  for (const auto& [key, pairs] : runs) {
    const auto [la, lb, factor] = key;
    jobs.runs.push_back(
        {la, lb, static_cast<int>(jobs.pairs.size()), static_cast<int>(pairs.size()), factor});
    jobs.pairs.insert(jobs.pairs.end(), pairs.begin(), pairs.end());
  }
}

// Roughly how many numbers it loads.
int cost(const Jobs& jobs, const Job& job) {
  int loads = job.n_inputs * (2 * job.l + 1 + job.n);
  for (int k = job.first_run; k < job.first_run + job.n_runs; ++k) {
    const Run& run = jobs.runs[k];
    loads += 10 + 2 * run.n_pairs * (run.la + run.lb + job.l + 1);
  }
  return loads;
}

std::map<int, std::vector<Bundle>> bundles_by_wave(const Graph& graph, const Plan& plan,
                                                   Precision precision) {
  std::map<int, std::vector<Bundle>> by_wave;
  for (const auto& [row, sum] : graph.sums) {
    if (sum.wave < 0) continue;
    const bool by_feature = row >= plan.n_slots && row < plan.n_slots + plan.n_feature_slots;
    const Job::Kind kind = graph.is_term(row) ? Job::kTerms
                           : by_feature       ? Job::kByFeatures
                                              : Job::kSum;
    const int out = graph.final_row(row);
    std::vector<Bundle>& bundles = by_wave[sum.wave];
    if (bundles.empty() || !bundles.back().takes(kind, out, sum, precision))
      bundles.push_back({kind, out, {}});
    bundles.back().sums.push_back(&sum);
  }
  return by_wave;
}

}  // namespace

Jobs::Jobs(const Potential& potential, Precision precision) : precision(precision) {
  const Graph graph(potential);
  n_rows = graph.n_rows;
  result = graph.result;
  for (const auto& entry : graph.sums) max_l = std::max(max_l, entry.second.l);
  for (const auto& wave : bundles_by_wave(graph, potential.plan(), precision)) {
    const auto start = static_cast<std::ptrdiff_t>(jobs.size());
    for (const Bundle& bundle : wave.second) {
      const Sum& first = *bundle.sums[0];
      Job job{};
      job.kind = bundle.kind;
      job.l = first.l;
      job.out = bundle.row;
      job.n = static_cast<int>(bundle.sums.size());
      job.function = first.function;
      job.slope = first.slope;
      add_matrix(*this, job, bundle, graph, potential);
      add_runs(*this, job, bundle, graph);
      jobs.push_back(job);
    }
    // The threads take the jobs in turn.
    std::stable_sort(jobs.begin() + start, jobs.end(),
                     [&](const Job& a, const Job& b) { return cost(*this, a) > cost(*this, b); });
    waves.push_back(static_cast<int>(jobs.size()));
  }
  waves.push_back(static_cast<int>(jobs.size()));
}

}  // namespace etn::kokkos
