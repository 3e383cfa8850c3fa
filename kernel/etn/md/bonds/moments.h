// The channels of the lowest l, without their radial functions.
//
// Those are sums of the powers y^k and x y^k of Horner's form (math/radial.h). So the bonds are
// summed into moments of these powers, and the coefficients enter once for each atom. On the way
// back, all channels of a harmonic become one polynomial with other coefficients in each lane.
//
// With several species this serves l = 0 alone. Each lane then has a row of moments for each
// species of neighbour, and the vectors of a row hold consecutive powers.
#pragma once

#include "etn/md/bonds/records.h"
#include "etn/simd/blocks.h"

namespace etn::ETN_TARGET {

// What the channels give for one bond, each weighted by its polynomial or by the slope of that.
template <class V>
struct BondSums {
  V value, slope;          // l = 0
  V values[3], slopes[3];  // the others; see md/bonds/gradients.h
};

constexpr int kAxisOfHarmonic[] = {1, 2, 0};  // for l = 1

template <class V>
class MomentRows {
 public:
  static constexpr int kLanes = kWidth<V>;
  static constexpr int kSize = (kMaxMomentRadial + kLanes - 1) / kLanes;  // vectors of a row

  // Adds each lane's powers to the row of its species. `powers` has kSize squares.
  ETN_INLINE void add(const V& species, V* powers, int n_powers) {
    V* rows[kLanes];
    ETN_UNROLL
    for (int lane = 0; lane < kLanes; ++lane) rows[lane] = rows_ + place(species, lane);
    ETN_UNROLL
    for (int k = 0; k < kSize; ++k, powers += kLanes) {
      if (k * kLanes >= n_powers) break;
      transpose(powers);
      ETN_UNROLL
      for (int lane = 0; lane < kLanes; ++lane) rows[lane][k] += powers[lane];
    }
  }

  // The other way round: what each lane has in the row of its species.
  ETN_INLINE void get(const V& species, V* powers, int n_powers) const {
    ETN_UNROLL
    for (int k = 0; k < kSize; ++k, powers += kLanes) {
      if (k * kLanes >= n_powers) break;
      V square[kLanes];
      ETN_UNROLL
      for (int lane = 0; lane < kLanes; ++lane) square[lane] = rows_[place(species, lane) + k];
      transpose(square);
      ETN_UNROLL
      for (int i = 0; i < kLanes; ++i) powers[i] = square[i];
    }
  }

  void reset(int n_species) { clear(rows_, n_species * kLanes * kSize); }

 private:
  static ETN_INLINE std::ptrdiff_t place(const V& species, int lane) {
    return (static_cast<std::ptrdiff_t>(species[lane]) * kLanes + lane) * kSize;
  }

  V rows_[kMaxMomentSpecies * kLanes * kSize];
};

// The derivatives of a batch's energies by its moments.
template <class V>
struct MomentAdjoints {
  using T = Scalar<V>;

  ETN_INLINE BondSums<V> at(const V* record) const {
    BondSums<V> sums{};
    if (levels[0] == 0) return sums;
    const V x = record[kVariable];
    if (has_rows) {
      V both[2];
      evaluate_rows(record, both);
      sums.value = both[0];
      sums.slope = both[1];
      return sums;
    }
    evaluate<1>(by_powers[0], levels[0], x, &sums.value, &sums.slope);
    if (levels[1] > 0) evaluate<3>(by_powers[1], levels[1], x, sums.values, sums.slopes);
    return sums;
  }

  int levels[2];
  bool has_rows;
  V by_powers[2][3 * kMaxMomentRadial];  // [l][power][m]
  MomentRows<V> rows;

 private:
  __attribute__((noinline)) void evaluate_rows(const V* record, V* out) const {
    V c[MomentRows<V>::kSize * kWidth<V>];
    rows.get(record[kSpecies], c, 2 * levels[0]);
    evaluate<1>(c, levels[0], record[kVariable], out, out + 1);
  }

  // N polynomials and their derivatives by x, in the order of the axes.
  template <int N>
  static ETN_INLINE void evaluate(const V* c, int n_levels, V x, V* values, V* slopes) {
    const HornerPoint<V> point(x);
    const V* const end = c + 2 * N * n_levels;
    Horner<V> horner[N];
    ETN_UNROLL
    for (int m = 0; m < N; ++m)
      horner[m].start(point.y, c[m], c[N + m], c[2 * N + m], c[3 * N + m]);
    for (c += 4 * N; c < end; c += 2 * N) {
      ETN_UNROLL
      for (int m = 0; m < N; ++m) horner[m].step(point.y, c[m], c[N + m]);
    }
    ETN_UNROLL
    for (int m = 0; m < N; ++m) {
      values[kAxisOfHarmonic[m] % N] = horner[m].value(x);
      slopes[kAxisOfHarmonic[m] % N] = horner[m].slope(point.four_x, point.four_x_squared);
    }
  }
};

template <class V>
class Moments {
 public:
  using T = Scalar<V>;

  Moments(const Shell& shell, const RadialTable<T>& table, int n_species)
      : shell_(shell), table_(table), n_species_(n_species) {
    for (int l = 0; l < table.n_moment_l; ++l) {
      for (int c = shell.first_channel[l]; c < shell.first_channel[l + 1]; ++c) {
        levels_[l] = std::max(levels_[l], horner_levels(shell.channels[c].n_radial));
      }
    }
  }

  // Sets the sums of these channels, for centres of one species.
  void sum(int species, const V* record, int stride, int n_bonds, V* sums) const {
    V moments[2][kMost];
    const auto contract = [&](int other) {
      for_each_run(species, other, [&](int l, const MatrixView<T>& matrix, int power, int sum) {
        Blocks<V>::mix(l, matrix, moments[l] + power, sums + sum, other > 0);
      });
    };
    if (n_species_ > 1) {
      MomentRows<V> rows;
      rows.reset(n_species_);
      for_l<SumRows>(levels_[0])(record, stride, n_bonds, rows);
      for (int other = 0; other < n_species_; ++other) {
        rows.get(splat<V>(static_cast<T>(other)), moments[0], 2 * levels_[0]);
        contract(other);
      }
      return;
    }
    for_l<Sum>(levels_[0])(record, stride, n_bonds, kNoAxis, 1, moments[0]);
    for (int m = 0; m < 3 && levels_[1] > 0; ++m) {
      for_l<Sum>(levels_[1])(record, stride, n_bonds, kAxisOfHarmonic[m], 3, moments[1] + m);
    }
    contract(0);
  }

  // From the derivatives by those sums.
  void differentiate(int species, const V* by_sums, MomentAdjoints<V>& out) const {
    std::copy_n(levels_, 2, out.levels);
    out.has_rows = n_species_ > 1;
    if (levels_[0] == 0) return;
    if (out.has_rows) out.rows.reset(n_species_);
    for (int other = 0; other < n_species_; ++other) {
      clear(out.by_powers[0], MomentRows<V>::kSize * kWidth<V>);
      if (levels_[1] > 0) clear(out.by_powers[1], 6 * levels_[1]);
      for_each_run(species, other, [&](int l, const MatrixView<T>& matrix, int power, int sum) {
        Blocks<V>::mix(l, matrix.transposed(), by_sums + sum, out.by_powers[l] + power, true);
      });
      if (out.has_rows)
        out.rows.add(splat<V>(static_cast<T>(other)), out.by_powers[0], 2 * levels_[0]);
    }
  }

 private:
  // The moments of one l are [power][m], with the powers in the order of a RadialTable's rows.
  static constexpr int kMost = 3 * kMaxMomentRadial;
  static constexpr int kNoAxis = -1;
  static_assert(horner_levels(kMaxMomentRadial) <= kMaxL,
                "for_l() picks the routine by its levels");

  // Adds the powers of one bond, times `power`.
  template <int Levels>
  static ETN_INLINE void add_powers(V x, V power, V* sums) {
    const V y = (x + x) * x - T{1};
    ETN_UNROLL
    for (int level = Levels - 1; level >= 0; --level) {
      sums[2 * level] += power;
      sums[2 * level + 1] += power * x;
      power = in_register(power * y);
    }
  }

  // The moments of one harmonic, which is 1 or a component of the direction.
  template <int Levels>
  struct Sum {
    static void run(const V* record, int stride, int n_bonds, int axis, int spacing, V* out) {
      V sums[2 * Levels + 1] = {};
      for (int k = 0; k < n_bonds; ++k, record += stride) {
        V power = record[kEnvelope];
        if (axis != kNoAxis) power *= record[kDirection + axis];
        add_powers<Levels>(record[kVariable], power, sums);
      }
      ETN_UNROLL
      for (int k = 0; k < 2 * Levels; ++k) out[k * spacing] = sums[k];
    }
  };

  template <int Levels>
  struct SumRows {
    static void run(const V* record, int stride, int n_bonds, MomentRows<V>& rows) {
      constexpr int kPowers = MomentRows<V>::kSize * kWidth<V>;
      if constexpr (Levels >= horner_levels(1) && 2 * Levels <= kPowers) {
        for (int k = 0; k < n_bonds; ++k, record += stride) {
          V powers[kPowers];
          ETN_UNROLL
          for (int i = 0; i < kPowers; ++i) powers[i] = -V{};
          add_powers<Levels>(record[kVariable], record[kEnvelope], powers);
          rows.add(record[kSpecies], powers, 2 * Levels);
        }
      }
    }
  };

  // Calls visit(l, coefficients, first moment, first sum) for each run of channels of one degree.
  template <class Visit>
  void for_each_run(int species, int other, Visit visit) const {
    const T* coefficients = table_.rows.data() + (species * n_species_ + other) * table_.row_size;
    for (int l = 0, c = 0, first_sum = 0; l < table_.n_moment_l; ++l) {
      while (c < shell_.first_channel[l + 1]) {
        const int n_radial = shell_.channels[c].n_radial;
        int n = 0;
        for (; c < shell_.first_channel[l + 1] && shell_.channels[c].n_radial == n_radial; ++c) ++n;
        const int size = 2 * horner_levels(n_radial);
        visit(l, MatrixView<T>{coefficients, n, size, size, 1},
              (2 * levels_[l] - size) * (2 * l + 1), first_sum);
        coefficients += n * size;
        first_sum += n * (2 * l + 1);
      }
    }
  }

  const Shell& shell_;
  const RadialTable<T>& table_;
  const int n_species_;
  int levels_[2] = {};  // by l; 0 if it has no moments
};

}  // namespace etn::ETN_TARGET
