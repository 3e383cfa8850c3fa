// The radial functions of the bonds of a batch, and their derivatives.
#pragma once

#include "etn/md/bonds/records.h"

namespace etn::ETN_TARGET {

// The most bonds whose radial functions are found in one call.
constexpr int kRadialRun = 4 * kTile;

// Ways to give each lane the coefficients of its neighbour's species. get() fetches the pair
// of coefficients at `offset` for one bond of a tile.

template <class V>
struct OneSpecies {
  OneSpecies(const RadialTable<Scalar<V>>& table, int /*species*/, int /*n_species*/)
      : row(table.rows.data()) {}
  ETN_INLINE void select(int /*bond*/, V /*species*/) {}
  ETN_INLINE void get(int /*bond*/, int offset, V& even, V& odd) const {
    even = splat<V>(row[offset]);
    odd = splat<V>(row[offset + 1]);
  }
  const Scalar<V>* row;
};

#if ETN_VECTOR_BYTES > 16
template <class V, int Vectors>
struct PermutedSpecies {
  static constexpr std::ptrdiff_t kHeight = Vectors * kWidth<V>;
  PermutedSpecies(const RadialTable<Scalar<V>>& table, int species, int /*n_species*/)
      : columns(table.columns.data() + kHeight * species * table.row_size) {}
  ETN_INLINE void select(int bond, V species) { index[bond] = lane_index(species); }
  ETN_INLINE void get(int bond, int offset, V& even, V& odd) const {
    even = pick<Vectors>(columns + offset * kHeight, index[bond]);
    odd = pick<Vectors>(columns + offset * kHeight + kHeight, index[bond]);
  }
  const Scalar<V>* columns;
  LaneIndex index[kTile] = {};
};
#endif

#if ETN_VECTOR_BYTES == 32
// Doubles are picked quickly within each half of a vector.
struct TwoSpecies {
  TwoSpecies(const RadialTable<double>& table, int species, int /*n_species*/)
      : columns(table.columns.data() + std::ptrdiff_t{2} * species * table.row_size) {}
  ETN_INLINE void select(int bond, Doubles species) {
    index[bond] = _mm256_castpd_si256(_mm256_cmp_pd(species, Doubles{}, _CMP_NEQ_OQ));
  }
  ETN_INLINE void get(int bond, std::ptrdiff_t offset, Doubles& even, Doubles& odd) const {
    const auto* pairs = reinterpret_cast<const __m128d*>(columns) + offset;
    even = _mm256_permutevar_pd(_mm256_broadcast_pd(pairs), index[bond]);
    odd = _mm256_permutevar_pd(_mm256_broadcast_pd(pairs + 1), index[bond]);
  }
  const double* columns;
  LaneIndex index[kTile] = {};
};

// And so are floats.
struct FourSpecies : PermutedSpecies<Floats, 1> {
  using PermutedSpecies::PermutedSpecies;
  ETN_INLINE void get(int bond, std::ptrdiff_t offset, Floats& even, Floats& odd) const {
    const auto* halves = reinterpret_cast<const __m128*>(columns + offset * kHeight);
    even = _mm256_permutevar_ps(_mm256_broadcast_ps(halves), index[bond]);
    odd = _mm256_permutevar_ps(_mm256_broadcast_ps(halves + 2), index[bond]);
  }
};
#endif

template <class V>
struct GatheredSpecies {
  GatheredSpecies(const RadialTable<Scalar<V>>& table, int species, int n_species)
      : row_size(table.row_size), first_row(table.rows.data() + row_size * species * n_species) {}
  ETN_INLINE void select(int bond, V species) {
    ETN_UNROLL
    for (int lane = 0; lane < kWidth<V>; ++lane) {
      rows[bond][lane] = first_row + row_size * static_cast<int>(species[lane]);
    }
  }
  ETN_INLINE void get(int bond, int offset, V& even, V& odd) const {
    gather_pairs(rows[bond], offset, even, odd);
  }
  std::ptrdiff_t row_size;
  const Scalar<V>* first_row;
  const Scalar<V>* rows[kTile][kWidth<V>] = {};
};

// One radial function each, for N bonds. get(bond, level, even, odd) gives the coefficients. Unless
// `NRadial` is 0, it is the number of them.
template <int N, int NRadial, class V, class Get>
ETN_INLINE void run_horner(int n_radial, const V* y, Get get, Horner<V>* horner) {
  if constexpr (NRadial > 0) n_radial = NRadial;
  V c[6];
  if (starts_short(n_radial)) {
    ETN_UNROLL
    for (int b = 0; b < N; ++b) {
      ETN_UNROLL
      for (int k = 0; k < 3; ++k) get(b, k, c[2 * k], c[2 * k + 1]);
      horner[b].start(y[b], c[0], c[2], c[3], c[4], c[5]);
    }
  } else {
    ETN_UNROLL
    for (int b = 0; b < N; ++b) {
      ETN_UNROLL
      for (int k = 0; k < 2; ++k) get(b, k, c[2 * k], c[2 * k + 1]);
      horner[b].start(y[b], c[0], c[1], c[2], c[3]);
    }
  }
  const auto step = [&](int level) {
    ETN_UNROLL
    for (int b = 0; b < N; ++b) {
      get(b, level, c[0], c[1]);
      horner[b].step(y[b], c[0], c[1]);
    }
  };
  const int first = starts_short(n_radial) ? 3 : 2;
  const int end = horner_levels(n_radial);
  if constexpr (NRadial > 0) {
    ETN_UNROLL
    for (int level = first; level < end; ++level) step(level);
  } else {
    for (int level = first; level < end; ++level) step(level);
  }
}

// Fills the channels in the records of `n_bonds` bonds.
template <class V, class Lookup>
void radial_functions(const Shell& shell, const RadialTable<Scalar<V>>& table, int species,
                      int n_species, V* record, int stride, int n_bonds) {
  Lookup lookup(table, species, n_species);
  const Channel* const first = shell.channels.data() + shell.first_channel[table.n_moment_l];
  const Channel* const last = shell.channels.data() + shell.channels.size();
  const int first_offset = table.first_direct;
  for (int k = 0; k < n_bonds; k += kTile, record += kTile * stride) {
    const HornerPoint<V> points[] = {HornerPoint<V>(record[kVariable]),
                                     HornerPoint<V>(record[stride + kVariable])};
    const V y[] = {points[0].y, points[1].y};
    ETN_UNROLL
    for (int b = 0; b < kTile; ++b) lookup.select(b, record[b * stride + kSpecies]);
    int offset = first_offset;
    V* out = record + kChannels;
    for (const Channel* channel = first; channel != last; ++channel, out += 2) {
      const int n_radial = channel->n_radial;
      const auto get = [&](int b, int level, V& even, V& odd) {
        lookup.get(b, offset + 2 * level, even, odd);
      };
      Horner<V> horner[kTile];
      run_horner<kTile, 0>(n_radial, y, get, horner);
      offset += 2 * horner_levels(n_radial);
      ETN_UNROLL
      for (int b = 0; b < kTile; ++b) {
        out[b * stride] = horner[b].value(points[b].x);
        out[b * stride + 1] = horner[b].slope(points[b].four_x, points[b].four_x_squared);
      }
    }
  }
}

#if ETN_VECTOR_BYTES == 32
struct GroupedBond {
  HornerPoint<Doubles> point;
  const double* rows[kWidth<Doubles>];  // of RadialTable::groups
};

// One group of grouped_radial_functions(), with `NRadial` functions if that is not 0.
template <int NRadial>
void radial_group(int n_radial, std::ptrdiff_t offset, int n_channels, const GroupedBond* bond,
                  const GroupedBond* end, Doubles* out, int stride) {
  constexpr int kLanes = kWidth<Doubles>;
  const auto spread = [](const Doubles& vector, int lane) {
    return splat<Doubles>(reinterpret_cast<const double*>(&vector)[lane]);
  };
  for (; bond != end; ++bond, out += stride) {
    const HornerPoint<Doubles>& point = bond->point;
    Doubles values[kLanes], slopes[kLanes];
    ETN_UNROLL
    for (int pair = 0; pair < kLanes; pair += 2) {
      const double* const rows[] = {bond->rows[pair] + offset, bond->rows[pair + 1] + offset};
      const auto get = [&](int b, std::ptrdiff_t level, Doubles& even, Doubles& odd) {
        even = load<Doubles>(rows[b] + 2 * kLanes * level);
        odd = load<Doubles>(rows[b] + 2 * kLanes * level + kLanes);
        if (level > 0) return;
        even = in_register(even);
        odd = in_register(odd);
      };
      const Doubles y[] = {spread(point.y, pair), spread(point.y, pair + 1)};
      Horner<Doubles> horner[2];
      run_horner<2, NRadial>(n_radial, y, get, horner);
      ETN_UNROLL
      for (int b = 0; b < 2; ++b) {
        const int lane = pair + b;
        values[lane] = horner[b].value(spread(point.x, lane));
        slopes[lane] =
            horner[b].slope(spread(point.four_x, lane), spread(point.four_x_squared, lane));
      }
    }
    transpose(values);
    transpose(slopes);
    ETN_UNROLL
    for (int c = 0; c < kLanes; ++c) {
      if (c > 0 && c >= n_channels) break;
      out[2 * c] = values[c];
      out[2 * c + 1] = slopes[c];
    }
  }
}

// The same from RadialTable::groups, for doubles with AVX2. There a permute of four takes as long
// as four multiply-adds on AMD's processors. So the lanes hold four channels of one bond, whose
// coefficients need no picking, and only the results are sorted into one atom for each lane.
inline void grouped_radial_functions(const Shell& shell, const RadialTable<double>& table,
                                     int species, int n_species, Doubles* record, int stride,
                                     int n_bonds) {
  constexpr int kLanes = kWidth<Doubles>;
  static constexpr decltype(&radial_group<0>) kUnrolled[] = {
      radial_group<4>, radial_group<5>, radial_group<6>,  radial_group<7>,
      radial_group<8>, radial_group<9>, radial_group<10>, radial_group<0>};
  const std::ptrdiff_t size = table.group_row_size;
  const double* const first_row = table.groups.data() + size * species * n_species;
  GroupedBond bonds[kRadialRun];
  for (int k = 0; k < n_bonds; ++k) {
    const Doubles* const fields = record + k * stride;
    bonds[k].point = HornerPoint<Doubles>(fields[kVariable]);
    ETN_UNROLL
    for (int lane = 0; lane < kLanes; ++lane) {
      bonds[k].rows[lane] = first_row + size * static_cast<std::ptrdiff_t>(fields[kSpecies][lane]);
    }
  }
  int left = static_cast<int>(shell.channels.size()) - shell.first_channel[table.n_moment_l];
  Doubles* out = record + kChannels;
  std::ptrdiff_t offset = 0;
  for (const int n_radial : table.group_radial) {
    kUnrolled[std::clamp(n_radial - 4, 0, 7)](n_radial, offset, left, bonds, bonds + n_bonds, out,
                                              stride);
    offset += 2 * kLanes * horner_levels(n_radial);
    out += 2 * kLanes;
    left -= kLanes;
  }
}
#endif

template <class V>
using RadialRoutine = decltype(&radial_functions<V, OneSpecies<V>>);

template <class V>
RadialRoutine<V> choose_radial_functions(const Plan& plan,
                                         [[maybe_unused]] const RadialTable<Scalar<V>>& table) {
  if (plan.n_species == 1) return &radial_functions<V, OneSpecies<V>>;
#if ETN_VECTOR_BYTES == 64
  if (table.column_size == kWidth<V>) return &radial_functions<V, PermutedSpecies<V, 1>>;
  if (table.column_size > 0) return &radial_functions<V, PermutedSpecies<V, kPermuteVectors>>;
#elif ETN_VECTOR_BYTES == 32
  if constexpr (std::is_same_v<V, Doubles>) {
    return plan.n_species == 2 ? &radial_functions<V, TwoSpecies> : &grouped_radial_functions;
  } else if (table.column_size > 0) {
    if (plan.n_species <= 4) return &radial_functions<V, FourSpecies>;
    return &radial_functions<V, PermutedSpecies<V, 1>>;
  }
#endif
  return &radial_functions<V, GatheredSpecies<V>>;
}

}  // namespace etn::ETN_TARGET
