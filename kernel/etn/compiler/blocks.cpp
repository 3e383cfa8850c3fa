#include "etn/compiler/blocks.h"

#include <algorithm>
#include <numeric>

namespace etn {

Slices slices_of(const Array& array, int count) {
  const int size = array.size / count;
  Slices slices(count, Cells(size));
  for (int s = 0; s < count; ++s)
    std::iota(slices[s].begin(), slices[s].end(), array.offset + s * size);
  return slices;
}

bool touch(const Block& x, const Block& y) {
  return x.matrix.empty() && y.matrix.empty() && x.base.slot <= y.base.end() &&
         y.base.slot <= x.base.end();
}

Block joined(const Block& x, const Block& y) {
  const int size = 2 * x.base.l + 1;
  const int first = std::min(x.base.slot, y.base.slot);
  const Leg base{x.base.l, first, (std::max(x.base.end(), y.base.end()) - first) / size};
  std::vector<int> picks;
  for (const Block* part : {&x, &y}) {
    for (int k = 0; k < part->n; ++k)
      picks.push_back((part->base.slot - first) / size + part->pick(k));
  }
  std::vector<int> all(base.n);
  std::iota(all.begin(), all.end(), 0);
  return picks == all ? Block::of(base) : Block{base, x.n + y.n, {}, picks};
}

Slices Folder::onto_base(const Slices& tensor, int outer, int inner, const Block& block) {
  if (block.is_base()) return tensor;
  Slices result(std::max(tensor.size(), block.matrix.size()));
  const int sum_length = block.matrix.empty() ? 1 : block.n;
  count_terms(static_cast<long long>(result.size()) * outer * block.base.n * inner * sum_length);
  for (std::size_t s = 0; s < result.size() && !dry_; ++s) {
    result[s] = block.matrix.empty()
                    ? times_picks(tensor[s], outer, inner, block)
                    : times_matrix(slice(tensor, s), outer, inner, block, slice(block.matrix, s));
  }
  return result;
}

Cells Folder::times_matrix(const Cells& tensor, int outer, int inner, const Block& block,
                           const Cells& matrix) {
  const int n = block.base.n;
  Cells result;
  for (int o = 0; o < outer; ++o) {
    for (int j = 0; j < n; ++j) {
      for (int i = 0; i < inner; ++i) {
        result.push_back(program_.new_cells(1));
        for (int k = 0; k < block.n; ++k) {
          program_.add(result.back(), 1.0, tensor[(o * block.n + k) * inner + i],
                       matrix[k * n + j]);
        }
      }
    }
  }
  return result;
}

// Only a channel that is picked twice, such as the constant, needs new cells.
Cells Folder::times_picks(const Cells& tensor, int outer, int inner, const Block& block) {
  const int n = block.base.n;
  Cells result(static_cast<std::size_t>(outer) * n * inner, program_.zero());
  for (int o = 0; o < outer; ++o) {
    for (int k = 0; k < block.n; ++k) {
      for (int i = 0; i < inner; ++i) {
        int& cell = result[(o * n + block.picks[k]) * inner + i];
        cell = program_.sum(cell, tensor[(o * block.n + k) * inner + i]);
      }
    }
  }
  return result;
}

}  // namespace etn
