// The radial functions of the bonds of a batch, and their derivatives.
#pragma once

#include "etn/md/bonds.h"

namespace etn::ETN_TARGET {

// Three ways to give each lane the coefficients of its neighbour's species. get() fetches the pair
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

// Fills the channels in the records of `n_bonds` bonds.
template <class V, class Lookup>
void radial_functions(const Shell& shell, const RadialTable<Scalar<V>>& table, int species,
                      int n_species, V* record, int stride, int n_bonds) {
  using T = Scalar<V>;
  Lookup lookup(table, species, n_species);
  const Channel* const first = shell.channels.data() + shell.first_direct();
  const Channel* const last = shell.channels.data() + shell.channels.size();
  const int first_offset = table.first_direct;
  for (int k = 0; k < n_bonds; k += kTile, record += kTile * stride) {
    V x[kTile], four_x[kTile], y[kTile];
    ETN_UNROLL
    for (int b = 0; b < kTile; ++b) {
      x[b] = record[b * stride + kVariable];
      four_x[b] = T{4} * x[b];
      y[b] = (x[b] + x[b]) * x[b] - T{1};
      lookup.select(b, record[b * stride + kSpecies]);
    }
    int offset = first_offset;
    V* out = record + kChannels;
    for (const Channel* channel = first; channel != last; ++channel, out += 2) {
      const int end = offset + 2 * horner_levels(channel->n_radial);
      Horner<V> horner[kTile];
      ETN_UNROLL
      for (int b = 0; b < kTile; ++b) {
        V c[4];
        lookup.get(b, offset, c[0], c[1]);
        lookup.get(b, offset + 2, c[2], c[3]);
        horner[b].start(y[b], c[0], c[1], c[2], c[3]);
      }
      for (offset += 4; offset < end; offset += 2) {
        ETN_UNROLL
        for (int b = 0; b < kTile; ++b) {
          V even, odd;
          lookup.get(b, offset, even, odd);
          horner[b].step(y[b], even, odd);
        }
      }
      ETN_UNROLL
      for (int b = 0; b < kTile; ++b) {
        out[b * stride] = horner[b].value(x[b]);
        out[b * stride + 1] = horner[b].derivative(x[b], four_x[b]);
      }
    }
  }
}

#if ETN_VECTOR_BYTES == 32
// The same from RadialTable::groups, for doubles with AVX2. There a permute takes as long as four
// multiply-adds on AMD's processors. So the lanes hold four channels of one bond, whose
// coefficients need no picking, and only the results are sorted into one atom for each lane.
inline void grouped_radial_functions(const Shell& shell, const RadialTable<double>& table,
                                     int species, int n_species, Doubles* record, int stride,
                                     int n_bonds) {
  constexpr int kLanes = kWidth<Doubles>;
  const std::ptrdiff_t size = table.group_row_size;
  const double* const first_row = table.groups.data() + size * species * n_species;
  const int n_channels = static_cast<int>(shell.channels.size());
  for (int k = 0; k < n_bonds; ++k, record += stride) {
    const Doubles xs = record[kVariable];
    const Doubles variables[] = {xs, (xs + xs) * xs - 1.0, 4.0 * xs};
    const auto* x = reinterpret_cast<const double*>(variables);
    asm("" : "+r"(x) : : "memory");  // a broadcast from memory needs no shuffle
    const double* const ys = x + kLanes;
    const double* const four_x = ys + kLanes;
    const double* rows[kLanes];
    ETN_UNROLL
    for (int lane = 0; lane < kLanes; ++lane) {
      rows[lane] = first_row + size * static_cast<std::ptrdiff_t>(record[kSpecies][lane]);
    }
    std::ptrdiff_t first = 0;
    Doubles* out = record + kChannels;
    const int* levels = table.group_levels.data();
    for (int left = n_channels; left > 0; left -= kLanes, out += 2 * kLanes) {
      const std::ptrdiff_t end = first + 2 * kLanes * *levels++;
      Doubles values[kLanes], derivatives[kLanes];
      ETN_UNROLL
      for (int pair = 0; pair < kLanes; pair += 2) {
        const auto at = [&](int b, std::ptrdiff_t place) {
          return load<Doubles>(rows[pair + b] + place);
        };
        const Doubles y[] = {splat<Doubles>(ys[pair]), splat<Doubles>(ys[pair + 1])};
        Horner<Doubles> horner[2];
        ETN_UNROLL
        for (int b = 0; b < 2; ++b) {
          horner[b].start(y[b], at(b, first), at(b, first + kLanes), at(b, first + 2 * kLanes),
                          at(b, first + 3 * kLanes));
        }
        for (std::ptrdiff_t place = first + 4 * kLanes; place < end; place += 2 * kLanes) {
          ETN_UNROLL
          for (int b = 0; b < 2; ++b) horner[b].step(y[b], at(b, place), at(b, place + kLanes));
        }
        ETN_UNROLL
        for (int b = 0; b < 2; ++b) {
          const Doubles own_x = splat<Doubles>(x[pair + b]);
          values[pair + b] = horner[b].value(own_x);
          derivatives[pair + b] = horner[b].derivative(own_x, splat<Doubles>(four_x[pair + b]));
        }
      }
      first = end;
      transpose(values);
      transpose(derivatives);
      ETN_UNROLL
      for (int c = 0; c < kLanes; ++c) {
        if (c > 0 && c >= left) break;
        out[2 * c] = values[c];
        out[2 * c + 1] = derivatives[c];
      }
    }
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
    return &grouped_radial_functions;
  } else if (table.column_size > 0) {
    return &radial_functions<V, PermutedSpecies<V, 1>>;
  }
#endif
  return &radial_functions<V, GatheredSpecies<V>>;
}

}  // namespace etn::ETN_TARGET
