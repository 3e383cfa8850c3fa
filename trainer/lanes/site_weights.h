// Runs a plan's WeightProgram for several centre species at once, one in each lane.
#pragma once

#include "common.h"

namespace etn::trainer::ETN_TARGET {

class SiteWeights {
 public:
  explicit SiteWeights(const Layout& layout)
      : program_(layout.plan().program),
        size_(layout.site_size()),
        n_weights_(layout.plan().pair_weights(0, 0)),
        stride_(n_weights_ / kLanes + 1),  // a spare vector takes what spills over a row's end
        cells_(reserve<V>(memory_[0], program_.n_cells + kPadding)),
        weights_(reserve<V>(memory_[1], kLanes * stride_)) {}

  // From `count` rows of parameters.
  void start(const float* rows, int count) {
    count_ = count;
    for (int first = 0; first < program_.n_parameters; first += kLanes) {
      V* square = cells_ + first;
      for (int lane = 0; lane < kLanes; ++lane) {
        square[lane] = load<V>(rows + std::min(lane, count - 1) * size_ + first);
      }
      turn(square, 1, square, 1);
    }
    clear(cells_ + program_.n_parameters, program_.n_cells - program_.n_parameters);
    cells_[program_.one()] = splat<V>(1);
    for (const WeightProgram::Term& term : program_.terms) {
      cells_[term.target] +=
          static_cast<float>(term.factor) * cells_[term.left] * cells_[term.right];
    }
    for (int first = 0; first < n_weights_; first += kLanes) {
      V square[kLanes];
      for (int k = 0; k < kLanes; ++k) square[k] = cells_[program_.weight_cells[first + k]];
      turn(square, 1, weights_ + first / kLanes, stride_);
    }
  }

  const float* weights(int lane) const {
    return reinterpret_cast<float*>(weights_ + lane * stride_);
  }

  void start_gradient() {
    by_weights_ = reserve<V>(memory_[2], kLanes * stride_);
    clear(by_weights_, kLanes * stride_);
  }

  float* by_weights(int lane) const {
    return reinterpret_cast<float*>(by_weights_ + lane * stride_);
  }

  // Adds the gradient by the parameters to `rows`.
  void finish_gradient(float* rows) {
    V* const by_cells = reserve<V>(memory_[3], program_.n_cells + kPadding);
    clear(by_cells, program_.n_cells + kPadding);
    for (int first = 0; first < n_weights_; first += kLanes) {
      V square[kLanes];
      turn(by_weights_ + first / kLanes, stride_, square, 1);
      for (int k = 0; k < kLanes; ++k) by_cells[program_.weight_cells[first + k]] += square[k];
    }
    for (auto term = program_.terms.rbegin(); term != program_.terms.rend(); ++term) {
      const V by_target = static_cast<float>(term->factor) * by_cells[term->target];
      by_cells[term->left] += cells_[term->right] * by_target;
      if (term->right != program_.one()) by_cells[term->right] += cells_[term->left] * by_target;
    }
    clear(by_cells + program_.n_parameters, kPadding);
    for (int first = 0; first < program_.n_parameters; first += kLanes) {
      V square[kLanes];
      turn(by_cells + first, 1, square, 1);
      for (int lane = 0; lane < count_; ++lane) {
        float* out = rows + lane * size_ + first;
        store(out, load<V>(out) + square[lane]);
      }
    }
  }

 private:
  const WeightProgram& program_;
  const std::ptrdiff_t size_;  // of a row of parameters
  const int n_weights_;        // of the mixes and the biases
  const std::ptrdiff_t stride_;
  Buffer memory_[4];
  V* const cells_;
  V* const weights_;  // [species][stride_]
  V* by_weights_ = nullptr;
  int count_ = 0;
};

}  // namespace etn::trainer::ETN_TARGET
