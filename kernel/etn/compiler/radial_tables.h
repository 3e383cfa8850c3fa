// The radial functions in the form that the MD path evaluates.
#pragma once

#include <cstddef>
#include <new>
#include <vector>

#include "etn/isa.h"
#include "etn/plan.h"

namespace etn {

// Channels with more radial functions or more species are never summed as moments
// (md/bonds/moments.h).
constexpr int kMaxMomentRadial = 12;
constexpr int kMaxMomentSpecies = 10;

// Starts an array on a cache line, so that no vector in it lies across two.
template <class T>
struct LineAllocator {
  using value_type = T;  // NOLINT(readability-identifier-naming)
  static constexpr std::align_val_t kLine{64};

  LineAllocator() = default;
  template <class Other>
  explicit LineAllocator(const LineAllocator<Other>& /*other*/) {}

  T* allocate(std::size_t n) { return static_cast<T*>(::operator new(n * sizeof(T), kLine)); }
  void deallocate(T* data, std::size_t /*n*/) { ::operator delete(data, kLine); }
  bool operator==(const LineAllocator& /*other*/) const { return true; }
  bool operator!=(const LineAllocator& /*other*/) const { return false; }
};

// The channels of one shell for one monomial of the inputs, in Horner's form (math/radial.h).
template <class T>
struct RadialTable {
  std::vector<T> rows;  // [s][t][coefficient]
  int row_size = 0;
  int n_moment_l = 0;    // the channels of lower l are summed as moments, and the others directly
  int first_direct = 0;  // the first coefficient of those others

  // [s][coefficient][t < column_size]; empty if the lanes cannot use it
  std::vector<T, LineAllocator<T>> columns;
  int column_size = 0;

  // In place of `columns`, for lanes that hold a group of consecutive direct channels:
  // [s][t][group][coefficient][channel]. A channel of lower degree starts with zeros.
  std::vector<T, LineAllocator<T>> groups;
  std::vector<int> group_radial;  // the most radial functions in each
  int group_row_size = 0;
};

// From the Chebyshev coefficients among `weights` to RadialTable::rows.
std::vector<double> horner_rows(const Plan& plan, const Shell& shell,
                                const std::vector<double>& weights, int monomial);

// The table of such rows, in the forms that suit the lanes of an instruction set.
template <class T>
RadialTable<T> make_table(const Plan& plan, const Shell& shell, const std::vector<double>& rows,
                          Isa isa);

}  // namespace etn
