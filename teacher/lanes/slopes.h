// The energy's derivatives by the lengths and harmonics of the bonds. With the names of spread.h,
// and g the derivatives by z, those by a pair's filter are
//   C[p, m, q] (x_j[p] g_i[q] + (-1)^b x_i[p] g_j[q]).
// C times the centre's own vectors is the same for all its partners, so that is computed once.
#pragma once

#include "coupling.h"

namespace etn::teacher::ETN_TARGET {

// In each group of four lanes: a0 + a1, a2 + a3, b0 + b1, b2 + b3.
template <int... I>
ETN_INLINE V add_neighbours(V a, V b, std::integer_sequence<int, I...> /*lanes*/) {
  return shuffle<(I / 4 * 4 + I % 2 * 2 + I / 2 % 2 * kLanes)...>(a, b) +
         shuffle<(I / 4 * 4 + I % 2 * 2 + I / 2 % 2 * kLanes + 1)...>(a, b);
}

// Adds the sum of the lanes of each of Count vectors to `out`.
template <int Count>
ETN_INLINE void add_totals(const V* values, float* out) {
  using Four = float __attribute__((vector_size(16)));
  constexpr std::make_integer_sequence<int, kLanes> kAll;
  const V low = add_neighbours(values[0], values[Count > 1 ? 1 : 0], kAll);
  V high = low;
  if constexpr (Count > 2) high = add_neighbours(values[2], values[3], kAll);
  const V groups = add_neighbours(low, high, kAll);
  Four totals = load<Four>(&groups);
  ETN_UNROLL
  for (int k = 1; k < kLanes / 4; ++k) {
    totals += load<Four>(reinterpret_cast<const char*>(&groups) + sizeof(Four) * k);
  }
  if constexpr (Count < 4) {
    for (int k = 0; k < Count; ++k) out[k] += totals[k];
  } else {
    store(out, load<Four>(out) + totals);
  }
  if constexpr (Count > 4) add_totals<Count - 4>(values + 4, out + 4);
}

// The derivatives by one bond, summed over vectors of channels; see slopes_per_bond.
template <int B>
struct BondSums {
  const V* cubic;  // of the next strand
  const Bond<B>* bond;
  V sums[1 + kComponents<B>] = {};

  ETN_INLINE void take(const V* by_filter) {
    if constexpr (B > 1) hide(bond);
    V along = -V{};  // unlike +0, adding to this takes no instruction
    ETN_UNROLL
    for (int m = 0; m < kComponents<B>; ++m) along += harmonic<B>(*bond, m) * by_filter[m];
    const V t = splat<V>(bond->t), top = cubic[3];
    const V linear = top * t + cubic[2], quadratic = linear * t + cubic[1];
    const V value = quadratic * t + cubic[0], slope = (top * t + linear) * t + quadratic;
    sums[0] = in_order(sums[0] + slope * along);
    ETN_UNROLL
    for (int m = 0; m < kComponents<B>; ++m) {
      sums[1 + m] = in_order(sums[1 + m] + value * by_filter[m]);
    }
    cubic += kStrandTable;
  }
};

// Keeps the derivatives by the filter, for a pair with several bonds.
template <int B>
struct Keep {
  V* next;

  ETN_INLINE void take(const V* by_filter) {
    ETN_UNROLL
    for (int m = 0; m < kComponents<B>; ++m) *next++ = by_filter[m];
  }
};

// In the place of those two, for the centre.
struct Expand {};

// With the shape of the part known to the compiler, a pair needs only a few pointers.
template <Kind K, int B>
class Slopes {
 public:
  static void run(const Part& part, const Batch& batch, const Field& sent, const Field& by_summed,
                  float* slopes) {
    const Inputs in{at(sent, part.sent, 0, 0), at(by_summed, part.summed, 0, 0), sent.room};
    const V* const radial = vectors(part.radial.data());
    V entries[kShape.n_radial * 2 * kComponents<kDegrees - 1> * kComponents<B>];
    V by_filter[kShape.n_radial * kComponents<B>];
    const Bond<B>* bond = std::get<B>(batch.bonds).data();
    const Pair* pair = batch.pairs.data();
    for (int i = 0; i < batch.n_atoms(); ++i) {
      on_paths(in, i, entries, Expand{}, kPaths);
      for (const Pair* last = batch.pairs.data() + batch.first_pair[i + 1]; pair < last; ++pair) {
        const auto [j, n_bonds] = *pair;
        if (B % 2 != 0 && j == i) {  // the bonds to an atom's own images cancel
          bond += n_bonds, slopes += n_bonds * slopes_per_bond(B);
          continue;
        }
        if (n_bonds == 1) {
          BondSums<B> total{radial + 4 * std::size_t{bond->interval}, bond};
          ++bond;
          on_paths(in, j, entries, total, kPaths);
          add_totals<slopes_per_bond(B)>(total.sums, slopes);
          slopes += slopes_per_bond(B);
          continue;
        }
        on_paths(in, j, entries, Keep<B>{by_filter}, kPaths);
        for (int n = 0; n < n_bonds; ++n, ++bond, slopes += slopes_per_bond(B)) {
          BondSums<B> total{radial + 4 * std::size_t{bond->interval}, bond};
          for (int k = 0; k < kShape.n_radial; ++k) total.take(by_filter + k * kComponents<B>);
          add_totals<slopes_per_bond(B)>(total.sums, slopes);
        }
      }
    }
  }

 private:
  static constexpr PartShape kShape{K, B, kLanes};
  static constexpr std::make_integer_sequence<int, kDegrees * kDegrees> kPaths{};

  struct Inputs {
    const V *x, *g;
    std::size_t room;
  };

  // For the centre it writes `entries`. For a partner, `sink` takes the derivatives by the filter.
  template <int A, int C, class Sink>
  static ETN_INLINE void on_path(const Inputs in, std::size_t atom, V*& entries, Sink& sink) {
    constexpr PartShape::Run kRun = kShape.runs[A][C];
    if constexpr (kRun.count > 0) {
      using ByX = Coupling<A, B, C, B>;
      using ByG = Coupling<C, B, A, B>;
      const V* x = in.x + kRun.sent * in.room + atom * kComponents<A>;
      const V* g = in.g + kRun.summed * in.room + atom * kComponents<C>;
      ETN_PRAGMA(GCC unroll 1)
      for (int k = 0; k < kRun.count; ++k, entries += ByX::kSize + ByG::kSize) {
        if constexpr (std::is_same_v<Sink, Expand>) {
          V own[kComponents<A>], by_own[kComponents<C>];
          ETN_UNROLL
          for (int p = 0; p < kComponents<A>; ++p) own[p] = B % 2 == 0 ? x[p] : -x[p];
          ETN_UNROLL
          for (int q = 0; q < kComponents<C>; ++q) by_own[q] = g[q];
          ByX::expand(by_own, entries);
          ByG::expand(own, entries + ByX::kSize);
        } else {
          V sums[kComponents<B>] = {};
          ByX::add_transposed(entries, x, sums);
          ByG::add_transposed(entries + ByX::kSize, g, sums);
          sink.take(sums);
        }
        x += kComponents<A> * in.room, g += kComponents<C> * in.room;
      }
    }
  }

  template <class Sink, int... AC>
  static ETN_INLINE void on_paths(Inputs in, std::size_t atom, V* entries, Sink&& sink,
                                  std::integer_sequence<int, AC...> /*all*/) {
    hide(entries);
    hide(in.room);
    (on_path<AC / kDegrees, AC % kDegrees>(in, atom, entries, sink), ...);
  }
};

template <int... Index>
ETN_INLINE auto slopes_for(const Part& part, std::integer_sequence<int, Index...> /*all*/) {
  static constexpr decltype(Backend::slopes) kRoutines[] = {
      Slopes<static_cast<Kind>(Index / kDegrees), Index % kDegrees>::run...};
  return kRoutines[static_cast<int>(part.kind) * kDegrees + part.degree];
}

inline void slopes(const Part& part, const Batch& batch, const Field& sent, const Field& by_summed,
                   float* out) {
  constexpr std::make_integer_sequence<int, kKinds * kDegrees> kAll;
  slopes_for(part, kAll)(part, batch, sent, by_summed, out);
}

}  // namespace etn::teacher::ETN_TARGET
