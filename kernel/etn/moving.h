// One structure whose atoms move, with neighbour lists that are kept for as long as they hold.
#pragma once

#include <array>
#include <mutex>
#include <optional>
#include <vector>

#include "etn/images.h"
#include "etn/structures.h"

namespace etn {

class MovingStructure {
 public:
  // How far, in Å, kept lists reach beyond the cutoff.
  static constexpr double kSkin = 1.0;

  // The arguments of Structures::add.
  struct Frame {
    int n;
    const double* positions;
    const int* species;
    const double* cell;
    const int* periodic;
    const double* inputs;  // [n][Inputs::width()] of the model
  };

  // Gives what Structures::evaluate does for this frame alone. Earlier frames can change the order
  // of sums, and so the last digits.
  void evaluate(const Potential& potential, const Frame& frame, const Structures::Outputs& outputs,
                Precision precision = Precision::kDouble);

  // How often it has searched for neighbours.
  long long n_searches() const { return n_searches_; }

 private:
  bool resembles(const Model& model, const Frame& frame) const;
  double drift(const Frame& frame) const;
  void search(const Model& model, const Frame& frame, double skin);
  void move(const Frame& frame);

  std::mutex mutex_;  // Python's threads may share one
  std::optional<Structures> structures_;
  std::optional<SiteLists> lists_;
  Workspace workspace_;
  long long n_searches_ = 0;
  double cutoff_ = 0.0;
  double skin_ = 0.0;

  // Of the frame that was searched:
  std::array<int, 3> periodic_{};
  Matrix lattice_{};  // rows that are not periodic are zero
  Matrix dual_{};
  std::vector<double> positions_;
  std::vector<Vector> shifts_;  // by site: the whole lattice vectors from its atom to it
};

}  // namespace etn
