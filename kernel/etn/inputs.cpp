#include "etn/inputs.h"

#include <utility>

#include "etn/limits.h"

namespace etn {
namespace {

constexpr int kMostPowers = 1 + kMaxInputs * kMaxInputDegree;

double dot(const double* a, const double* b) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

double variable(const Input& input, const double* row) {
  const double* value = row + input.column;
  return ((input.width() == 3 ? dot(value, value) : *value) - input.centre) / input.spread;
}

// The derivative by x of the sum of by_powers[k] x^(k + 1).
double slope(double x, const double* by_powers, int degree) {
  double sum = 0.0;
  for (int k = degree; k > 0; --k) sum = sum * x + k * by_powers[k - 1];
  return sum;
}

}  // namespace

// The three factors of the monomials of one bond.
struct Inputs::Factors {
  Factors(const Inputs& inputs, const double* centre, const double* neighbour) {
    inputs.powers(centre, true, own);
    inputs.powers(neighbour, false, other);
    products[0] = 1.0;
    if (inputs.vector_ < 0) return;
    const Input& input = inputs.list_[inputs.vector_];
    const double x = centre == nullptr
                         ? 0.0
                         : dot(centre + input.column, neighbour + input.column) / input.centre - 1;
    for (int d = 0; d < input.degree; ++d) products[d + 1] = products[d] * x;
  }

  double own[kMostPowers] = {};
  double other[kMostPowers] = {};
  double products[1 + kMaxInputDegree] = {};
};

void Inputs::add(Input input) {
  input.column = width_;
  width_ += input.width();
  n_own_ += input.degree;
  if (input.kind != Input::Kind::kGlobal) n_other_ += input.degree;
  if (input.kind == Input::Kind::kVector) {
    vector_ = static_cast<int>(list_.size());
    n_products_ += input.degree;
  }
  list_.push_back(std::move(input));
}

void Inputs::powers(const double* row, bool with_global, double* values) const {
  *values++ = 1.0;
  for (const Input& input : list_) {
    if (input.kind == Input::Kind::kGlobal && !with_global) continue;
    const double x = row == nullptr ? 0.0 : variable(input, row);
    double power = 1.0;
    for (int k = 0; k < input.degree; ++k) *values++ = power *= x;
  }
}

void Inputs::add_power_derivatives(const double* row, bool with_global, const double* by_values,
                                   double* by_row) const {
  ++by_values;
  for (const Input& input : list_) {
    if (input.kind == Input::Kind::kGlobal && !with_global) continue;
    const double by_value = slope(variable(input, row), by_values, input.degree) / input.spread;
    for (int c = input.column; c < input.column + input.width(); ++c) {
      by_row[c] += input.width() == 3 ? 2 * row[c] * by_value : by_value;
    }
    by_values += input.degree;
  }
}

void Inputs::own(const double* row, double* values) const { powers(row, true, values); }

void Inputs::add_own_derivatives(const double* row, const double* by_values, double* by_row) const {
  add_power_derivatives(row, true, by_values, by_row);
}

void Inputs::monomials(const double* centre, const double* neighbour, double* values) const {
  const Factors factors(*this, centre, neighbour);
  for (int b = 0; b < n_own_; ++b) {
    for (int c = 0; c < n_other_; ++c) {
      for (int d = 0; d < n_products_; ++d) {
        *values++ = factors.own[b] * factors.other[c] * factors.products[d];
      }
    }
  }
}

void Inputs::add_derivatives(const double* centre, const double* neighbour, const double* by_values,
                             double* by_centre, double* by_neighbour) const {
  const Factors factors(*this, centre, neighbour);
  double by_own_values[kMostPowers] = {};
  double by_other_values[kMostPowers] = {};
  double by_products[1 + kMaxInputDegree] = {};
  for (int b = 0; b < n_own_; ++b) {
    for (int c = 0; c < n_other_; ++c) {
      for (int d = 0; d < n_products_; ++d, ++by_values) {
        by_own_values[b] += *by_values * factors.other[c] * factors.products[d];
        by_other_values[c] += *by_values * factors.own[b] * factors.products[d];
        by_products[d] += *by_values * factors.own[b] * factors.other[c];
      }
    }
  }
  add_power_derivatives(centre, true, by_own_values, by_centre);
  add_power_derivatives(neighbour, false, by_other_values, by_neighbour);
  if (vector_ < 0) return;
  const Input& input = list_[vector_];
  const double by_dot = slope(factors.products[1], by_products + 1, input.degree) / input.centre;
  for (int c = input.column; c < input.column + 3; ++c) {
    by_centre[c] += by_dot * neighbour[c];
    by_neighbour[c] += by_dot * centre[c];
  }
}

}  // namespace etn
