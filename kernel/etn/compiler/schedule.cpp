#include "etn/compiler/schedule.h"

#include <algorithm>

#include "etn/plan.h"
#include "etn/wigner.h"

namespace etn {
namespace {

// The terms of a move are to stay in the first cache.
constexpr int kMostTermSlots = 256;

int size_of(int l, int n) { return n * (2 * l + 1); }

bool writes(const Plan& plan, const Step& step, int first, int size) {
  const auto overlaps = [&](int slot, int n) { return slot < first + size && first < slot + n; };
  if (step.function != Step::kNoFunction) return overlaps(step.b, step.n_b);
  const auto mixes = plan.mixes.begin() + step.first_mix;
  return std::any_of(mixes, mixes + step.n_mixes, [&](const Mix& mix) {
    return overlaps(mix.out, size_of(step.lc, mix.n_out));
  });
}

bool feeds(const Plan& plan, const Move& move, const Step& step) {
  return writes(plan, move.steps[0], step.a, size_of(step.la, step.n_a)) ||
         writes(plan, move.steps[0], step.b, size_of(step.lb, step.n_b));
}

bool gains_by_premixing(const Step& step, const Mix& mix) {
  if (step.pairs != Pairs::kAll || step.la > kLargestPremixedL) return false;
  const CouplingTable table(step.la, step.lb, step.lc);
  const long long coupling = 2 * table.terms + 3 * table.size;
  const long long before = mix.n_out * (coupling + 2 * size_of(step.la, step.n_a));
  const long long after = step.n_a * (coupling + 2 * size_of(step.lc, mix.n_out));
  return 5 * before < 4 * after;  // it takes more memory, so a small gain is none
}

// An earlier move with the same output, if the inputs of the step are ready by then.
Move* find_company(const Plan& plan, std::vector<Move>& moves, const Step& step) {
  const Mix& mix = plan.mixes[step.first_mix];
  for (auto move = moves.rbegin(); move != moves.rend() && !feeds(plan, *move, step); ++move) {
    if (move->kind == Move::Kind::kCouplings && move->mix.out == mix.out &&
        move->mix.n_out == mix.n_out && move->steps[0].lc == step.lc &&
        move->mix.species_stride == mix.species_stride &&
        size_of(step.lc, move->n_in + step.n_terms) <= kMostTermSlots) {
      return &*move;
    }
  }
  return nullptr;
}

void list_weights(const Plan& plan, const Move& move, int species, std::vector<int>& weights) {
  for (int n = 0; n < move.mix.n_out; ++n) {
    for (const Step& step : move.steps) {
      const int row = plan.mixes[step.first_mix].first(species) + n * step.n_terms;
      for (int k = 0; k < step.n_terms; ++k) {
        const bool is_transposed = move.kind == Move::Kind::kPremixed;
        weights.push_back(row + (is_transposed ? k % step.n_a * step.n_b + k / step.n_a : k));
      }
    }
  }
}

}  // namespace

Schedule::Schedule(const Plan& plan) : n_terms(plan.largest_step) {
  for (const Step& step : plan.steps) {
    if (step.pairs == Pairs::kNone || step.n_mixes != 1) {
      moves.push_back({Move::Kind::kStep, {step}});
    } else if (const Mix& mix = plan.mixes[step.first_mix]; gains_by_premixing(step, mix)) {
      moves.push_back({Move::Kind::kPremixed, {step}, mix, step.n_a, n_kept});
      const int size = size_of(step.la, mix.n_out * step.n_b);
      n_kept += size;
      n_terms = std::max(n_terms, size);
    } else if (Move* move = find_company(plan, moves, step)) {
      move->steps.push_back(step);
      move->n_in += step.n_terms;
      n_terms = std::max(n_terms, size_of(step.lc, move->n_in));
    } else {
      moves.push_back({Move::Kind::kCouplings, {step}, mix, step.n_terms});
    }
  }
  for (Move& move : moves) {
    if (move.kind == Move::Kind::kStep) continue;
    const bool is_shared = move.mix.species_stride == 0;
    move.mix.weight = static_cast<int>(weights.size());
    for (int s = 0; s < (is_shared ? 1 : plan.n_species); ++s) list_weights(plan, move, s, weights);
    if (!is_shared) {
      move.mix.species_stride =
          (static_cast<int>(weights.size()) - move.mix.weight) / plan.n_species;
    }
    if (move.kind == Move::Kind::kPremixed) move.steps[0].n_a = move.mix.n_out;
  }
}

}  // namespace etn
