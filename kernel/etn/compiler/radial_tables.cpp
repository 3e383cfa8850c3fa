#include "etn/compiler/radial_tables.h"

#include <array>

#include "etn/math/radial.h"

namespace etn {
namespace {

// E(y) + x O(y) with y = 2 x^2 - 1, as the coefficients of E and of O from the constant up.
struct Split {
  static constexpr int kLevels = kMaxRadial / 2;

  Split operator-(const Split& other) const {
    Split result = *this;
    for (int k = 0; k < kLevels; ++k) {
      result.even[k] -= other.even[k];
      result.odd[k] -= other.odd[k];
    }
    return result;
  }

  std::array<double, kLevels> even{};
  std::array<double, kLevels> odd{};
};

// A multiple of x.
struct TimesX {
  TimesX operator+(TimesX other) const { return {factor + other.factor}; }

  // x (E + x O) = (y + 1) O / 2 + x E
  Split operator*(const Split& p) const {
    Split result;
    for (int k = 0; k < Split::kLevels; ++k) {
      result.even[k] = 0.5 * factor * (p.odd[k] + (k > 0 ? p.odd[k - 1] : 0.0));
      result.odd[k] = factor * p.even[k];
    }
    return result;
  }

  double factor;
};

std::array<Split, kMaxRadial> split_chebyshev() {
  Split one;
  one.even[0] = 1.0;
  std::array<Split, kMaxRadial> polynomials;
  scalar::chebyshev(TimesX{1.0}, one, kMaxRadial, polynomials.data());
  return polynomials;
}

}  // namespace

std::vector<double> horner_rows(const Plan& plan, const Shell& shell,
                                const std::vector<double>& weights, int monomial) {
  const std::array<Split, kMaxRadial> polynomials = split_chebyshev();
  std::vector<double> rows;
  for (int s = 0; s < plan.n_species; ++s) {
    for (int t = 0; t < plan.n_species; ++t) {
      for (const Channel& channel : shell.channels) {
        const double* c = &weights[plan.pair_weights(s, plan.kind(t, monomial)) + channel.weight];
        for (int k = scalar::horner_levels(channel.n_radial) - 1; k >= 0; --k) {
          double even = 0.0;
          double odd = 0.0;
          for (int a = 2 * k; a < channel.n_radial; a += 2) even += c[a] * polynomials[a].even[k];
          for (int a = 2 * k + 1; a < channel.n_radial; a += 2) odd += c[a] * polynomials[a].odd[k];
          rows.push_back(even);
          rows.push_back(odd);
        }
      }
    }
  }
  return rows;
}

}  // namespace etn
