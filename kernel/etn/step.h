// One step of a plan.
#pragma once

namespace etn {

// Which pairs (i, j) of channels a step couples: all of them, or for a block with itself those
// with j >= i (even lc) or j > i (odd lc). They are numbered with j running fastest.
enum class Pairs { kNone, kAll, kUpper, kStrictlyUpper };

constexpr int first_partner(Pairs pairs, int i) {
  return pairs == Pairs::kAll ? 0 : pairs == Pairs::kUpper ? i : i + 1;
}

// As a split, with Pairs::kUpper: each channel is coupled with itself alone.
constexpr int kDiagonal = -1;

// One past the last j for channel i, of n. No pair has one channel before `split` and one not.
constexpr int last_partner(int split, int i, int n) {
  return i < split ? split : split == kDiagonal ? i + 1 : n;
}

// Up to this la, MD may mix block a before it couples; see compiler/schedule.h.
constexpr int kLargestPremixedL = 1;

// Forms terms of angular momentum lc, and mixes them into outputs. With Pairs::kNone the terms
// are the channels of block a. Otherwise they are its channels coupled with those of block b by
// CouplingTable(la, lb, lc), where la <= lb.
//
// A step with a function has Pairs::kNone and no mixes. It sets the scalars of block b to the
// function of those of block a.
struct Step {
  static constexpr int kNoFunction = -1;

  Pairs pairs;
  int la, lb, lc;
  int a, n_a;
  int b, n_b;
  int n_terms;
  int first_mix, n_mixes;
  int store;                   // where a pass that keeps the terms of all steps puts these
  int function = kNoFunction;  // see math/functions.h
  int split = 0;               // see last_partner
};

// out[n][m] += sum over k of weights[first(s) + n * Step::n_terms + k] * term[k][m]
struct Mix {
  int first(int species) const { return weight + species * species_stride; }

  int out;
  int n_out;
  int weight;
  int species_stride;  // 0 unless the weights depend on the centre's species
};

}  // namespace etn
