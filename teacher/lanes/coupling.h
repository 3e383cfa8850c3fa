// 3-j symbols as straight-line code.
#pragma once

#include "common.h"

namespace etn::teacher::ETN_TARGET {

// The symbol of a path, as a matrix with the degrees Row and Column. Its entries are linear in a
// vector of the degree Third. One of the last two is B, that of the bond.
template <int Row, int Column, int Third, int B>
class Coupling {
  static constexpr CouplingTable kTable{Row, Column, Third};
  static constexpr double kFactor = kTable.scale / coupling_unit(Row, B, Column + Third - B);
  static constexpr std::make_integer_sequence<int, kTable.size> kEntries{};

 public:
  static constexpr int kSize = kTable.size;  // entries that are not zero

  // Into room for kSize.
  static ETN_INLINE void expand(const V* third, V* entries) { expand(third, entries, kEntries); }

  // out += matrix * in
  static ETN_INLINE void add(const V* entries, const V* in, V* out) {
    V sum{};
    add(entries, in, out, sum, kEntries);
  }

  // out += transpose(matrix) * in
  static ETN_INLINE void add_transposed(const V* entries, const V* in, V* out) {
    add_transposed(entries, in, out, kEntries);
  }

  // The same from the third vector. `out` is in kUnits, in which many terms need no multiplication.
  static ETN_INLINE void add_unexpanded(const V* third, const V* in, V* out) {
    if constexpr (Column == 0 && Row > 0) {  // keeps the chain of sums out of the caller's loop
      V own = -V{};
      add_unexpanded(third, in, &own, kEntries);
      *out += own;
    } else {
      add_unexpanded(third, in, out, kEntries);
    }
  }

  // The commonest size of the terms in each column.
  static constexpr std::array<float, kComponents<Column>> kUnits = [] {
    std::array<float, kComponents<Column>> units{};
    int most[kComponents<Column>] = {};
    for (int e = 0; e < kSize; ++e) {
      const CouplingTable::Entry& own = kTable.entries[e];
      for (int term = 0; term < own.count; ++term) {
        int votes = 0;
        for (int k = 0; k < kSize; ++k) {
          for (const double value : kTable.entries[k].value) {
            votes += kTable.entries[k].b == own.b &&
                     wigner::absolute(value) == wigner::absolute(own.value[term]);
          }
        }
        if (votes > most[own.b]) units[own.b] = kFactor * wigner::absolute(own.value[term]);
        most[own.b] = std::max(most[own.b], votes);
      }
    }
    return units;
  }();

 private:
  static constexpr int first_equal(int e) {
    const CouplingTable::Entry& own = kTable.entries[e];
    for (int k = 0; k < e; ++k) {
      const CouplingTable::Entry& other = kTable.entries[k];
      const double sign = own.value[0] * other.value[0] < 0 ? -1.0 : 1.0;
      if (own.c[0] == other.c[0] && own.c[1] == other.c[1] &&
          own.value[0] == sign * other.value[0] && own.value[1] == sign * other.value[1]) {
        return k;
      }
    }
    return e;
  }

  template <int E>
  struct At {
    static constexpr CouplingTable::Entry kOwn = kTable.entries[E];
    static constexpr int kRow = kOwn.a, kColumn = kOwn.b, kOne = kOwn.c[0], kTwo = kOwn.c[1];
    static constexpr float kFirst = kFactor * kOwn.value[0], kSecond = kFactor * kOwn.value[1];
    static constexpr bool kStarts = E == 0 || kTable.entries[E > 0 ? E - 1 : 0].a != kRow;
    static constexpr bool kEnds = E + 1 == kSize || kTable.entries[E + 1].a != kRow;

    // Entries are kept without the sign of their first term, so that fewer of them differ.
    static constexpr float kSign = kFirst < 0 ? -1.0F : 1.0F;
    // The first entry that equals this one. No other is written or read.
    static constexpr int kPlace = first_equal(E);
    static ETN_INLINE V of(const V* third, float unit = 1.0F) {
      const V first = kSign * kFirst / unit * third[kOne];
      return kOwn.count == 1 ? first : first + kSign * kSecond / unit * third[kTwo];
    }
  };

  template <int... E>
  static ETN_INLINE void expand(const V* third, V* entries, std::integer_sequence<int, E...>) {
    ((At<E>::kPlace == E ? void(entries[E] = At<E>::of(third)) : void()), ...);
  }

  template <int... E>
  static ETN_INLINE void add(const V* entries, const V* in, V* out, V& sum,
                             std::integer_sequence<int, E...>) {
    ((sum = (At<E>::kStarts ? out[At<E>::kRow] : sum) +
            At<E>::kSign * (entries[At<E>::kPlace] * in[At<E>::kColumn]),
      At<E>::kEnds ? void(out[At<E>::kRow] = sum) : void()),
     ...);
  }

  template <int... E>
  static ETN_INLINE void add_unexpanded(const V* third, const V* in, V* out,
                                        std::integer_sequence<int, E...>) {
    ((out[At<E>::kColumn] =
          in_order(out[At<E>::kColumn] +
                   At<E>::kSign * (At<E>::of(third, kUnits[At<E>::kColumn]) * in[At<E>::kRow]))),
     ...);
  }

  template <int... E>
  static ETN_INLINE void add_transposed(const V* entries, const V* in, V* out,
                                        std::integer_sequence<int, E...>) {
    ((out[At<E>::kColumn] = in_order(out[At<E>::kColumn] +
                                     At<E>::kSign * (entries[At<E>::kPlace] * in[At<E>::kRow]))),
     ...);
  }
};

}  // namespace etn::teacher::ETN_TARGET
