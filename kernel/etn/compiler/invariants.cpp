#include "etn/compiler/invariants.h"

#include "etn/math/functions.h"
#include "etn/wigner.h"

namespace etn {
namespace {

// A coupling with a scalar on one leg is a dot or a plain multiple, but for this sign.
double sign_of(int la, int lb, int lc) { return CouplingTable(la, lb, lc).entries[0].value[0]; }

}  // namespace

void Invariants::normalise(Value& x, const Value& out) {
  const Leg q = steps_.new_leg(0, 1);
  for (auto& [irrep, block] : x) {
    if (!block.matrix.empty()) steps_.materialise(block);
    steps_.add_coupling(block.base, block.base, kDiagonal, q, mean_square(block));
  }
  const Leg factor = steps_.add_function(scalar::kInverseRoot, q);
  for (const auto& [irrep, block] : x) {
    steps_.add_coupling(factor, block.base, 0, out.at(irrep).base, selection(block));
  }
}

Leg Invariants::mix(const std::vector<Value*>& inputs, const Slices& matrix, int n) {
  const Leg sums = steps_.new_leg(0, n);
  steps_.add_copy({{0, plan_.ones[0], 1}, n, columns(matrix, n, 0, 1, 1.0), {}}, sums);
  int first = 1;
  for (Value* input : inputs) {
    for (auto& [irrep, block] : *input) {
      const int count = count_invariants({{irrep, block.n}});
      if (irrep == Irrep{}) {
        if (!block.matrix.empty()) steps_.materialise(block);
        const Slices part = columns(matrix, n, first, count, 1.0);
        steps_.add_copy({block.base, n, folder_.onto_base(part, n, 1, block), {}}, sums);
      } else {
        const Leg leg = steps_.materialise(block);
        steps_.add_coupling(leg, leg, 0, sums,
                            columns(matrix, n, first, count, sign_of(leg.l, leg.l, 0)));
      }
      first += count;
    }
  }
  return sums;
}

int Invariants::scaled(double factor, int cell) {
  if (factor == 1.0) return cell;
  const int result = plan_.program.new_cells(1);
  plan_.program.add(result, factor, cell, plan_.program.one());
  return result;
}

// The row that takes the squares of the channels of block.base to the mean square of the block.
Slices Invariants::mean_square(const Block& block) {
  const int l = block.base.l;
  std::vector<int> uses(block.base.n, 0);
  for (int k = 0; k < block.n; ++k) ++uses[block.pick(k)];
  Slices row(1);
  for (const int count : uses) {
    row[0].push_back(
        scaled(sign_of(l, l, 0) * count / (block.n * (2 * l + 1)), plan_.program.one()));
  }
  return row;
}

// The matrix that takes the multiples of the channels of block.base to those of the block.
Slices Invariants::selection(const Block& block) {
  const Leg& base = block.base;
  const int unit = scaled(sign_of(0, base.l, base.l), plan_.program.one());
  Slices matrix{Cells(static_cast<std::size_t>(block.n) * base.n, plan_.program.zero())};
  for (int k = 0; k < block.n; ++k) matrix[0][k * base.n + block.pick(k)] = unit;
  return matrix;
}

// `count` columns of a matrix, times a factor.
Slices Invariants::columns(const Slices& matrix, int n_rows, int first, int count, double factor) {
  folder_.count_terms(static_cast<long long>(matrix.size()) * n_rows * count);
  Slices result(matrix.size());
  for (std::size_t s = 0; s < matrix.size() && !folder_.dry(); ++s) {
    const std::size_t width = matrix[s].size() / n_rows;
    for (int row = 0; row < n_rows; ++row) {
      for (int k = first; k < first + count; ++k) {
        result[s].push_back(scaled(factor, matrix[s][row * width + k]));
      }
    }
  }
  return result;
}

}  // namespace etn
