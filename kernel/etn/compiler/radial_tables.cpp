#include "etn/compiler/radial_tables.h"

#include <algorithm>
#include <array>
#include <type_traits>

#include "etn/backend.h"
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

// The moments of an l cost as much as a few channels, however many it has. With several species,
// that includes a transposition, which is slower for more lanes.
int count_moment_l(const Plan& plan, const Shell& shell, int width) {
  if (plan.n_monomials > 1 || plan.n_species > kMaxMomentSpecies) return 0;
  const bool is_pure = plan.n_species == 1;
  const int least_channels[] = {is_pure ? 2 : 5 + width / 2, 4};
  const auto too_long = [](const Channel& channel) { return channel.n_radial > kMaxMomentRadial; };
  int l = 0;
  for (; l < (is_pure ? 2 : 1); ++l) {
    const auto first = shell.channels.begin() + shell.first_channel[l];
    const auto last = shell.channels.begin() + shell.first_channel[l + 1];
    if (last - first < least_channels[l] || std::any_of(first, last, too_long)) break;
  }
  return l;
}

template <class T>
void add_groups(const Shell& shell, int n_pairs, int width, RadialTable<T>& table) {
  const Channel* const channels = shell.channels.data() + shell.first_channel[table.n_moment_l];
  const int n_channels = static_cast<int>(shell.channels.data() + shell.channels.size() - channels);
  table.group_radial.resize((n_channels + width - 1) / width);
  for (int c = 0; c < n_channels; ++c) {
    int& most = table.group_radial[c / width];
    most = std::max(most, channels[c].n_radial);
  }
  const auto size = [](int n_radial) { return 2 * scalar::horner_levels(n_radial); };
  for (const int n_radial : table.group_radial) table.group_row_size += size(n_radial) * width;
  table.groups.resize(static_cast<std::size_t>(n_pairs) * table.group_row_size);
  const T* coefficient = table.rows.data();
  T* group_end = table.groups.data();
  for (int pair = 0; pair < n_pairs; ++pair) {
    coefficient += table.first_direct;
    for (int c = 0; c < n_channels; ++c) {
      if (c % width == 0) group_end += size(table.group_radial[c / width]) * width;
      for (int k = size(channels[c].n_radial); k > 0; --k) {
        group_end[c % width - k * width] = *coefficient++;
      }
    }
  }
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

template <class T>
RadialTable<T> make_table(const Plan& plan, const Shell& shell, const std::vector<double>& rows,
                          Isa isa) {
  RadialTable<T> table;
  table.rows.assign(rows.begin(), rows.end());
  const std::size_t n = plan.n_species;
  const std::size_t size = rows.size() / (n * n);
  const std::size_t width = backend(isa).vector_bytes / sizeof(T);
  table.row_size = static_cast<int>(size);
  table.n_moment_l = count_moment_l(plan, shell, static_cast<int>(width));
  for (int c = 0; c < shell.first_channel[table.n_moment_l]; ++c) {
    table.first_direct += 2 * scalar::horner_levels(shell.channels[c].n_radial);
  }
  const bool picks_in_halves = isa == Isa::kAvx2 && std::is_same_v<T, double>;
  if (n > 2 && picks_in_halves) {
    add_groups(shell, static_cast<int>(n * n), static_cast<int>(width), table);
    return table;
  }
  const std::size_t vectors = (n + width - 1) / width;
  if (n == 1 || vectors > static_cast<std::size_t>(backend(isa).permute_vectors)) return table;
  const std::size_t height = picks_in_halves ? 2 : vectors * width;
  table.column_size = static_cast<int>(height);
  table.columns.resize(n * size * height);
  for (std::size_t s = 0; s < n; ++s) {
    for (std::size_t t = 0; t < n; ++t) {
      for (std::size_t k = 0; k < size; ++k) {
        table.columns[(s * size + k) * height + t] = table.rows[(s * n + t) * size + k];
      }
    }
  }
  return table;
}

template RadialTable<double> make_table(const Plan&, const Shell&, const std::vector<double>&, Isa);
template RadialTable<float> make_table(const Plan&, const Shell&, const std::vector<double>&, Isa);

}  // namespace etn
