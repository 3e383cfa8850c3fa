// How the trainer takes the weights of a network with many elements.
#pragma once

#include <vector>

#include "etn/potential.h"

namespace etn::trainer {

// Lists are padded to a multiple of this, the widest vector that the trainer uses.
constexpr int kPadding = 8;
constexpr int padded(int n) { return (n + kPadding - 1) / kPadding * kPadding; }

// The network is compiled for one element. Each centre species then has a row of that
// model's parameters, and each ordered pair of species a row of radial coefficients.
struct Layout {
  // The part of a pair's row for one shell: [radial function][channel < width].
  struct Segment {
    int first;
    int n_radial;
    int width;
  };

  // Throws Error unless the model is local, with a scaled basis and a core that only adds.
  explicit Layout(const Model& model);

  const Plan& plan() const { return potential.plan(); }
  double cutoff() const { return potential.model().cutoff; }
  int n_species() const { return static_cast<int>(lengths.size()); }
  int site_size() const { return padded(plan().program.n_parameters); }

  Potential potential;
  std::vector<double> lengths;  // of the scaled basis
  std::vector<CorePair> cores;  // [s][t]
  std::vector<Segment> segments;
  int pair_size = 0;
  std::vector<int> columns;  // for each parameter, its place in a pair's row, or -1
};

}  // namespace etn::trainer
