// The rows of a Jacobian while they are summed, as derivatives by the weights.
#pragma once

#include "etn/simd/vector.h"

namespace etn::ETN_TARGET {

class RowMatrix {
 public:
  static constexpr int kLanes = kWidth<Floats>;

  RowMatrix(int n_rows, int n_weights)
      : n_rows_(n_rows),
        row_size_(n_weights / kLanes),
        numbers_(reserve<Floats>(memory_, row_size_ * (n_rows + 1))) {}

  // Chooses the row of each lane for add(); -1 for none.
  void choose(const int* rows) {
    for (int lane = 0; lane < kLanes; ++lane) {
      targets_[lane] = numbers_ + (rows[lane] >= 0 ? rows[lane] : n_rows_) * row_size_;
    }
  }

  // Adds a segment of the weights. It starts and ends at multiples of Plan::kAlignment.
  void add(const Floats* by_weights, int first, int size) const {
    Floats* targets[kLanes];
    std::copy_n(targets_, kLanes, targets);
    for (std::ptrdiff_t block = first / kLanes; block < (first + size) / kLanes; ++block) {
      Floats square[kLanes];
      ETN_UNROLL
      for (int k = 0; k < kLanes; ++k) square[k] = by_weights[block * kLanes + k];
      transpose(square);
      ETN_UNROLL
      for (int lane = 0; lane < kLanes; ++lane) targets[lane][block] += square[lane];
    }
  }

  // Writes the derivative of row r by coordinate p to jacobian[p * stride + r].
  void write(const Pullback& pullback, float* jacobian, std::size_t stride) const {
    const std::size_t n_weights = row_size_ * kLanes;
    Buffer memory;
    auto* const lines = reserve<Line>(memory, n_weights + pullback.n_inner);
    for (int first = 0; first < n_rows_; first += kRun) {
      const int n = std::min(kRun, n_rows_ - first);
      load_run(first, lines);
      const Pullback::Entry* entry = pullback.entries.data();
      float* out = jacobian + first;
      for (int index = 0; index < pullback.n_sums(); ++index) {
        Line sum{};
        for (const auto* end = pullback.entries.data() + pullback.ends[index]; entry != end;
             ++entry) {
          ETN_UNROLL
          for (int v = 0; v < kVectors; ++v)
            sum.parts[v] += entry->factor * lines[entry->line].parts[v];
        }
        if (index < pullback.n_inner) {
          lines[n_weights + index] = sum;
          continue;
        }
        if (index + kAhead < pullback.n_sums())
          __builtin_prefetch(out + kAhead * stride + n - 1, 1);
        store_run(sum, n, out);
        out += stride;
      }
    }
  }

 private:
  // Rows that are written together, which fill a cache line.
  static constexpr int kRun = 16;
  static constexpr int kVectors = kRun / kLanes;
  // The lines of the result lie too far apart for the processor to foresee them.
  static constexpr int kAhead = 12;

  struct Line {
    Floats parts[kVectors];
  };

  // One line for each weight, with one row in each lane.
  void load_run(int first, Line* lines) const {
    for (std::size_t block = 0; block < row_size_; ++block) {
      for (int v = 0; v < kVectors; ++v) {
        Floats square[kLanes];
        ETN_UNROLL
        for (int lane = 0; lane < kLanes; ++lane) {
          square[lane] = numbers_[std::min(first + v * kLanes + lane, n_rows_) * row_size_ + block];
        }
        transpose(square);
        ETN_UNROLL
        for (int k = 0; k < kLanes; ++k) lines[block * kLanes + k].parts[v] = square[k];
      }
    }
  }

  static ETN_INLINE void store_run(const Line& line, int n, float* out) {
    if (n == kRun) {
      ETN_UNROLL
      for (int v = 0; v < kVectors; ++v) store(out + v * kLanes, line.parts[v]);
    } else {
      const Line copy = line;
      std::memcpy(out, &copy, n * sizeof(float));
    }
  }

  const int n_rows_;
  const std::size_t row_size_;  // in vectors
  Buffer memory_;
  Floats* const numbers_;  // [row][weight]; one more row takes the lanes that have none
  Floats* targets_[kLanes] = {};
};

}  // namespace etn::ETN_TARGET
