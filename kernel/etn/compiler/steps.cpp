#include "etn/compiler/steps.h"

#include <algorithm>
#include <cstdlib>
#include <numeric>
#include <utility>

#include "etn/wigner.h"

namespace etn {
namespace {

// What a function costs for one channel, in multiply-adds. Its root and divisions are slow.
constexpr int kFunctionOperations = 50;

Pairs pairs_of(const Leg& a, const Leg& b, int lc) {
  if (!(a == b)) return Pairs::kAll;
  return lc % 2 == 0 ? Pairs::kUpper : Pairs::kStrictlyUpper;
}

int count_pairs(const Leg& a, const Leg& b, int lc, int split) {
  if (!(a == b)) return a.n * b.n;
  if (split == kDiagonal) return a.n;
  return a.n * (a.n + (lc % 2 == 0 ? 1 : -1)) / 2 - split * (a.n - split);
}

Step plain_step(const Leg& in) {
  return {Pairs::kNone, in.l, 0, in.l, in.slot, in.n, 0, 0, in.n, 0, 0, 0};
}

Step coupling_step(const Leg& a, const Leg& b, int lc, int split) {
  Step step{pairs_of(a, b, lc),           a.l, b.l, lc, a.slot, a.n, b.slot, b.n,
            count_pairs(a, b, lc, split), 0,   0,   0};
  step.split = split;
  return step;
}

}  // namespace

Leg StepList::new_leg(int l, int n) {
  const Leg leg{l, plan_.n_slots, n};
  plan_.n_slots += leg.size();
  return leg;
}

Leg StepList::materialise(Block& block) {
  if (block.is_base()) return block.base;
  const Leg out = new_leg(block.base.l, block.n);
  add_copy(block, out);
  block = Block::of(out);
  return out;
}

void StepList::add_copy(const Block& block, const Leg& out) {
  const Leg& in = block.base;
  count_operations(2LL * out.size() * in.n);
  Slices matrix = block.matrix;
  if (matrix.empty() && !folder_.dry()) {
    Cells& cells = matrix.emplace_back(out.n * in.n, plan_.program.zero());
    for (int k = 0; k < out.n; ++k) cells[k * in.n + block.pick(k)] = plan_.program.one();
  }
  steps_.push_back({plain_step(in), {{out, std::move(matrix)}}});
}

Leg StepList::add_function(int function, const Leg& in) {
  count_operations(1LL * kFunctionOperations * in.n);
  const Leg out = new_leg(0, in.n);
  Step step = plain_step(in);
  step.b = out.slot;
  step.n_b = out.n;
  step.function = function;
  steps_.push_back({step, {}});
  return out;
}

void StepList::add_coupling(const Leg& a, const Leg& b, int split, const Leg& out, Slices matrix) {
  const Step step = coupling_step(a, b, out.l, split);
  count_operations(1LL * step.n_terms * (table(a.l, b.l, out.l).operations + 2 * out.size()));
  steps_.push_back({step, {{out, std::move(matrix)}}});
}

const StepList::TableSummary& StepList::table(int la, int lb, int lc) {
  TableSummary& summary = tables_[{la, lb, lc}];
  if (summary.operations == 0) {
    const CouplingTable entries(la, lb, lc);
    summary = {entries.scale, 2 * entries.terms + 3 * entries.size};
  }
  return summary;
}

// A form of one block with itself twice is symmetric in all three legs. Two of any three channels
// lie in the same half of the block, so it needs only the pairs within each half.
int StepList::split_of(const Form& form) const {
  const auto& [a, b, c] = form.legs;
  const bool symmetric = a == b && b == c && a.l % 2 == 0;
  return symmetric && step_of_.count({a, b, c.l, 0}) == 0 ? a.n / 2 : 0;
}

long long StepList::cost(const Form& form, const Order& order) {
  const Leg& a = form.legs[order[0]];
  const Leg& b = form.legs[order[1]];
  const Leg& c = form.legs[order[2]];
  const int split = split_of(form);
  const bool shared = step_of_.count({a, b, c.l, split}) > 0;
  return 1LL * count_pairs(a, b, c.l, split) *
         ((shared ? 0 : table(a.l, b.l, c.l).operations) + 2 * c.size());
}

// The mix into `out` of the step that couples a and b; both are made if they are new.
StepList::PendingMix& StepList::mix_of(const Leg& a, const Leg& b, int split, const Leg& out,
                                       std::size_t n_slices) {
  const int n_terms = count_pairs(a, b, out.l, split);
  const auto [entry, is_new] = step_of_.try_emplace({a, b, out.l, split}, steps_.size());
  if (is_new) {
    steps_.push_back({coupling_step(a, b, out.l, split), {}});
    count_operations(1LL * n_terms * table(a.l, b.l, out.l).operations);
  }
  std::vector<PendingMix>& mixes = steps_[entry->second].mixes;
  for (PendingMix& mix : mixes) {
    if (mix.out == out) return mix;
  }
  count_operations(2LL * n_terms * out.size());
  Slices slices(n_slices, Cells(folder_.dry() ? 0 : n_terms * out.n));
  for (Cells& cells : slices) {
    std::iota(cells.begin(), cells.end(), plan_.program.new_cells(static_cast<int>(cells.size())));
  }
  return mixes.emplace_back(PendingMix{out, std::move(slices)});
}

void StepList::add_form(const Form& form, const Order& order, const Leg& out) {
  const Leg& a = form.legs[order[0]];
  const Leg& b = form.legs[order[1]];
  const int split = split_of(form);
  if (count_pairs(a, b, out.l, split) == 0) return;
  folder_.count_terms(static_cast<long long>(form.cells.size()) * a.n * b.n * out.n);
  const Slices& target = mix_of(a, b, split, out, form.cells.size()).cells;
  for (std::size_t s = 0; s < target.size() && !folder_.dry(); ++s) {
    split > 0 ? add_symmetric_terms(a, split, form.cells[s], target[s])
              : add_terms(form, order, form.cells[s], target[s]);
  }
}

// Adds one slice of a form to the matrix of a mix. A pair (i, j) of a block with itself stands for
// (j, i) too.
void StepList::add_terms(const Form& form, const Order& order, const Cells& cells,
                         const Cells& target) {
  const Leg& a = form.legs[order[0]];
  const Leg& b = form.legs[order[1]];
  const Leg& c = form.legs[order[2]];
  const double swap_sign = wigner::alternating(a.l + b.l + c.l);
  const bool cyclic = order[1] == (order[0] + 1) % 3;
  const double factor = table(a.l, b.l, c.l).scale * (cyclic ? 1.0 : swap_sign);
  const int strides[] = {form.legs[1].n * form.legs[2].n, form.legs[2].n, 1};
  const Pairs pairs = pairs_of(a, b, c.l);
  WeightProgram& program = plan_.program;
  for (int n = 0, term = 0; n < c.n; ++n) {
    const auto cell = [&](int i, int j) {
      return cells[i * strides[order[0]] + j * strides[order[1]] + n * strides[order[2]]];
    };
    for (int i = 0; i < a.n; ++i) {
      for (int j = first_partner(pairs, i); j < b.n; ++j, ++term) {
        program.add(target[term], factor, cell(i, j), program.one());
        if (pairs != Pairs::kAll && i != j) {
          program.add(target[term], factor * swap_sign, cell(j, i), program.one());
        }
      }
    }
  }
}

// The same for a symmetric form. Where i and j lie in different halves, the third channel takes the
// place of the one that is not in its own half.
void StepList::add_symmetric_terms(const Leg& leg, int split, const Cells& cells,
                                   const Cells& target) {
  const int n = leg.n;
  std::vector<int> diagonal(n + 1, 0);  // the term of the pair (i, i)
  for (int i = 0; i < n; ++i) diagonal[i + 1] = diagonal[i] + last_partner(split, i, n) - i;
  const double factor = table(leg.l, leg.l, leg.l).scale;
  for (int entry = 0; entry < n * n * n; ++entry) {
    int i = entry / (n * n);
    int j = entry / n % n;
    int out = entry % n;
    if ((i < split) != (j < split)) std::swap(out, (i < split) == (out < split) ? j : i);
    const int term = diagonal[std::min(i, j)] + std::abs(i - j);
    plan_.program.add(target[out * diagonal[n] + term], factor, cells[entry], plan_.program.one());
  }
}

// Mixes whose outputs lie side by side become one, which reads the terms once.
void StepList::merge_neighbours(std::vector<PendingMix>& mixes) {
  for (std::size_t k = mixes.size(); k-- > 1;) {
    PendingMix& first = mixes[k - 1];
    const PendingMix& second = mixes[k];
    if (first.out.slot + first.out.size() != second.out.slot ||
        first.cells.size() != second.cells.size()) {
      continue;
    }
    first.out.n += second.out.n;
    for (std::size_t s = 0; s < first.cells.size(); ++s) {
      first.cells[s].insert(first.cells[s].end(), second.cells[s].begin(), second.cells[s].end());
    }
    mixes.erase(mixes.begin() + static_cast<std::ptrdiff_t>(k));
  }
}

void StepList::finish() {
  for (auto& [step, mixes] : steps_) {
    merge_neighbours(mixes);
    step.first_mix = static_cast<int>(plan_.mixes.size());
    step.n_mixes = static_cast<int>(mixes.size());
    step.store = plan_.all_steps;
    if (step.pairs != Pairs::kNone) {
      const int size = step.n_terms * (2 * step.lc + 1);
      plan_.all_steps += size;
      plan_.largest_step = std::max(plan_.largest_step, size);
    }
    for (const PendingMix& mix : mixes) plan_.mixes.push_back({mix.out.slot, mix.out.n, 0, 0});
    plan_.steps.push_back(step);
  }
  place_weights();
}

void StepList::place_weights() {
  Cells& weights = plan_.program.weight_cells;
  long long n_shared = static_cast<long long>(weights.size());
  long long n_own = 0;
  for (const PendingStep& step : steps_) {
    for (const PendingMix& mix : step.mixes) {
      (mix.cells.size() == 1 ? n_shared : n_own) += static_cast<long long>(mix.cells[0].size());
    }
  }
  check_operations(n_shared + n_own * plan_.n_species);
  int next_shared = static_cast<int>(weights.size());
  plan_.n_mix_weights = Plan::aligned(static_cast<int>(n_shared));
  plan_.n_species_mix_weights = Plan::aligned(static_cast<int>(n_own));
  weights.resize(plan_.n_weights(), plan_.program.zero());
  int next_own = plan_.species_weights(0);
  Mix* placed = plan_.mixes.data();
  for (const PendingStep& step : steps_) {
    for (const PendingMix& mix : step.mixes) {
      const bool shared = mix.cells.size() == 1;
      int& next = shared ? next_shared : next_own;
      placed->weight = next;
      placed->species_stride = shared ? 0 : plan_.species_weights(1) - plan_.species_weights(0);
      for (int s = 0; s < static_cast<int>(mix.cells.size()); ++s) {
        std::copy(mix.cells[s].begin(), mix.cells[s].end(), weights.begin() + placed->first(s));
      }
      next += static_cast<int>(mix.cells[0].size());
      ++placed;
    }
  }
}

}  // namespace etn
