// The numbers that atoms pass to each other between two stages. An atom's numbers lie side by side
// in a row, and the lanes run along the row.
#pragma once

#include "etn/simd/vector.h"

namespace etn::ETN_TARGET {

// The row of the atom in each lane of a batch.
struct BatchRows {
  int count = 0;
  std::size_t rows[kWidth<Doubles>] = {};
};

// The rows of all atoms for one exchange.
struct RowTable {
  static int vectors_for(const Exchange& exchange) {
    return (static_cast<int>(exchange.in.size()) + kWidth<Doubles> - 1) / kWidth<Doubles>;
  }

  Doubles* operator[](std::size_t row) const { return data + row * vectors; }
  double* numbers(std::size_t row = 0) const { return reinterpret_cast<double*>((*this)[row]); }
  int width() const { return vectors * kWidth<Doubles>; }

  // Copies the slots at `places` to the rows of the atoms of a batch.
  void send(const BatchRows& atoms, const std::vector<int>& places, const Doubles* slots) const {
    for (int lane = 0; lane < atoms.count; ++lane) {
      double* out = numbers(atoms.rows[lane]);
      for (const int place : places) *out++ = slots[place][lane];
    }
  }

  // Adds their rows to the slots at `places`.
  void receive(const BatchRows& atoms, const std::vector<int>& places, Doubles* slots) const {
    for (int lane = 0; lane < atoms.count; ++lane) {
      const double* in = numbers(atoms.rows[lane]);
      for (const int place : places) slots[place][lane] += *in++;
    }
  }

  Doubles* data = nullptr;
  int vectors = 0;
};

// `Count` tables of zeros for each exchange of a plan, in `memory`.
template <int Count>
std::vector<std::array<RowTable, Count>> exchange_tables(const Plan& plan, std::size_t n_rows,
                                                         Buffer& memory) {
  std::size_t size = 0;
  for (const Exchange& exchange : plan.exchanges)
    size += Count * n_rows * RowTable::vectors_for(exchange);
  auto* next = reserve<Doubles>(memory, size);
  clear(next, size);
  std::vector<std::array<RowTable, Count>> tables;
  for (const Exchange& exchange : plan.exchanges) {
    for (RowTable& table : tables.emplace_back()) {
      table = {next, RowTable::vectors_for(exchange)};
      next = table[n_rows];
    }
  }
  return tables;
}

// Sets each row of `means` to the mean of `rows` over the atoms of its structure, which are
// consecutive. That is its own transpose.
inline void pool(const RowTable& rows, const int* structures, int first, int last,
                 const RowTable& means) {
  for (int end = first; first < last; first = end) {
    while (end < last && structures[end] == structures[first]) ++end;
    for (int v = 0; v < rows.vectors; ++v) {
      Doubles sum{};
      for (int row = first; row < end; ++row) sum += rows[row][v];
      for (int row = first; row < end; ++row)
        means[row][v] = sum / static_cast<double>(end - first);
    }
  }
}

}  // namespace etn::ETN_TARGET
