// A plan and its adjoint, channel by channel: what each is made of, and when it can be computed.
//
// An atom has rows of numbers: the slots of the plan, their adjoints, the terms of all steps, the
// result, and the slopes of the functions. The adjoint of a 3-j product is a 3-j product too.
#pragma once

#include <array>
#include <map>
#include <vector>

#include "etn/potential.h"

namespace etn::kokkos {

// What one channel is made of.
struct Sum {
  static constexpr int kOne = -1;     // in place of a weight
  static constexpr int kUnused = -2;  // in place of a wave; the features come before the first

  struct Input {
    int row;
    int weight;  // as in Mix
    int species_stride;
  };

  // `factor` times Coupling<la, lb, l> of the channels in the rows a and b.
  struct Product {
    int la, lb;
    double factor;
    int a, b;
  };

  int l = 0;
  std::vector<Input> inputs;
  std::vector<Product> products;
  int function = Step::kNoFunction;  // of the whole sum
  int slope = 0;                     // the row for the slope of that
  int wave = kUnused;
};

class Graph {
 public:
  explicit Graph(const Potential& potential);

  bool is_term(int row) const { return row >= terms_ && row < result; }

  // The adjoint of a term has a row of its own here, beyond `n_rows`. It is computed after the last
  // use of the term, and takes its row.
  int final_row(int row) const { return row < n_rows ? row : row - n_rows + terms_; }

  std::map<int, Sum> sums;  // by first row
  int n_rows;
  int result;

 private:
  struct Channel {
    int row;
    int l;
  };

  int adjoint(int row) const { return row < terms_ ? row + plan_.n_slots : row - terms_ + n_rows; }
  Sum& at(Channel channel);
  bool is_zero(int weight, int species_stride) const;
  void add_function(const Step& step);
  void add_mixes(const Step& step, int terms);
  void add_terms(const Step& step, int row);
  void add_dot(const Dot& dot);
  void add_product(Channel out, Channel a, Channel b, double factor);
  double scale(int la, int lb, int lc);
  int schedule(Channel channel, int earliest);

  const Plan& plan_;
  const std::vector<double>& weights_;
  int terms_;
  int next_slope_;
  std::map<int, int> function_of_;  // the row of a function's value, by that of its slope
  std::map<std::array<int, 3>, double> scales_;
};

}  // namespace etn::kokkos
