// The sums over bonds. A pair's filter f is the sum over its bonds of the radial function times the
// harmonics. With x what an atom sends and z its sum, the centre i and its partner j get
//   z_i[q] += C[p, m, q] f[m] x_j[p]   and   z_j[q] += (-1)^b C[p, m, q] f[m] x_i[p].
// The derivatives by x are the same sums of those by z, with the path turned round.
#pragma once

#include "coupling.h"

namespace etn::teacher::ETN_TARGET {

template <int B>
ETN_INLINE V radial_value(const V* radial, const Bond<B>& bond) {
  const V* cubic = radial + 4 * std::size_t{bond.interval};
  const V t = splat<V>(bond.t);
  return ((cubic[3] * t + cubic[2]) * t + cubic[1]) * t + cubic[0];
}

// `value` is this bond's radial function, and becomes that of the next: computed a turn ahead, it
// holds up nothing.
template <int B, bool First, int... M>
ETN_INLINE void add_bond(const V* radial, const Bond<B>* bond, V& value, V* filter,
                         std::integer_sequence<int, M...> /*all*/) {
  ((filter[M] = in_order((First ? -V{} : filter[M]) + value * harmonic<B>(*bond, M))), ...);
  value = in_order(radial_value(radial, bond[1]));
}

// One vector of channels, for the pairs of the centres from `first` to `end`. Its radial table and
// its share of the rows fit the first cache, and the filter never leaves the registers.
template <int In, int B, int Out>
void spread(const Batch& batch, int first, int end, const V* radial, const V* from, V* to,
            bool back) {
  using ToCentre = Coupling<In, Out, B, B>;
  using ToPartner = Coupling<Out, B, In, B>;
  constexpr std::make_integer_sequence<int, kComponents<B>> kHarmonicsOfB;
  const float turn = B % 2 == 0 ? 1.0F : -1.0F;
  const float partner_sign = back ? 1.0F : turn, centre_sign = back ? turn : 1.0F;
  const Pair* const pairs = batch.pairs.data();
  const Pair* pair = pairs + batch.first_pair[first];
  const Bond<B>* bond = std::get<B>(batch.bonds).data() + batch.first_bond[first];
  V value = radial_value(radial, *bond);
  for (std::ptrdiff_t i = first; i < end; ++i) {
    V own[kComponents<In>], entries[ToPartner::kSize], sums[kComponents<Out>] = {};
    ETN_UNROLL
    for (int p = 0; p < kComponents<In>; ++p) own[p] = partner_sign * from[i * kComponents<In> + p];
    ToPartner::expand(own, entries);
    for (const Pair* last = pairs + batch.first_pair[i + 1]; pair < last; ++pair) {
      V filter[kComponents<B>];
      const Bond<B>* const next = bond + pair->n_bonds;
      if (B % 2 != 0 && pair->partner == i) {  // the bonds to an atom's own images cancel
        value = radial_value(radial, *(bond = next));
        continue;
      }
      add_bond<B, true>(radial, bond++, value, filter, kHarmonicsOfB);
      for (; bond < next; ++bond) add_bond<B, false>(radial, bond, value, filter, kHarmonicsOfB);
      const std::ptrdiff_t j = pair->partner;
      ToCentre::add_unexpanded(filter, from + j * kComponents<In>, sums);
      ToPartner::add(entries, filter, to + j * kComponents<Out>);
    }
    ETN_UNROLL
    for (int q = 0; q < kComponents<Out>; ++q)
      to[i * kComponents<Out> + q] += centre_sign * ToCentre::kUnits[q] * sums[q];
  }
}

template <int Index>
constexpr decltype(&spread<0, 0, 0>) spread_at() {
  constexpr int kIn = Index / kDegrees / kDegrees, kB = Index / kDegrees % kDegrees;
  if constexpr (is_path(kIn, kB, Index % kDegrees)) return spread<kIn, kB, Index % kDegrees>;
  return nullptr;
}

template <int... Index>
ETN_INLINE auto spread_for(int in, int b, int out, std::integer_sequence<int, Index...> /*all*/) {
  static constexpr decltype(spread_at<0>()) kRoutines[] = {spread_at<Index>()...};
  return kRoutines[(in * kDegrees + b) * kDegrees + out];
}

// Centres whose bonds stay in the cache while all strands of a part take their turns.
constexpr int kTile = 384;

inline void spread_part(const Part& part, const Batch& batch, const Field& sent,
                        const Field& summed, bool back) {
  constexpr std::make_integer_sequence<int, kDegrees * kDegrees * kDegrees> kAll;
  if (back) clear(at(sent, part.sent, 0, 0), (part.end_sent - part.sent) * sent.room);
  if (!back) clear(at(summed, part.summed, 0, 0), (part.end_summed - part.summed) * summed.room);
  for (int first = 0; first < batch.n_atoms(); first += kTile) {
    const int end = std::min(first + kTile, batch.n_atoms());
    const V* radial = vectors(part.radial.data());
    for (const Strand& strand : part.strands) {
      V* x = at(sent, strand.sent, strand.a, 0);
      V* z = at(summed, strand.summed, strand.c, 0);
      spread_for(back ? strand.c : strand.a, part.degree, back ? strand.a : strand.c, kAll)(
          batch, first, end, radial, back ? z : x, back ? x : z, back);
      radial += kStrandTable;
    }
  }
}

}  // namespace etn::teacher::ETN_TARGET
