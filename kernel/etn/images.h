// Periodic images of a structure, sorted into bins for a neighbour search.
#pragma once

#include <array>
#include <vector>

#include "etn/potential.h"

namespace etn {

using Vector = std::array<double, 3>;
using Matrix = std::array<Vector, 3>;

inline double dot(const Vector& a, const Vector& b) {
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

// For each periodic axis, the vector whose dot product with a position is its fractional
// coordinate. The rows of `lattice` that are not periodic must be zero. Throws Error if the others
// are not independent.
Matrix dual_basis(const Matrix& lattice, const int* periodic);

struct Image {
  Site site;
  int atom;
  bool original;  // the atom itself, wrapped into the cell
};

// The atoms and every image within `cutoff` of the cell. Throws Error for a cell that cannot be
// used.
std::vector<Image> make_images(int n, const double* positions, const int* species,
                               const double* cell, const int* periodic, double cutoff);

// Bins along x are narrow and stored in a row, so that a search reads nine runs of images.
class Bins {
 public:
  // Reorders `images` by bin.
  Bins(std::vector<Image>& images, double cutoff);

  // Calls visit(begin, end) for runs of images that hold everything within the cutoff of `site`.
  template <class Visit>
  void around(const Site& site, Visit visit) const {
    const int low = index(0, site.x - cutoff_);
    const int high = index(0, site.x + cutoff_);
    const int last_y = index(1, site.y + cutoff_);
    for (int z = index(2, site.z - cutoff_); z <= index(2, site.z + cutoff_); ++z) {
      for (int y = index(1, site.y - cutoff_); y <= last_y; ++y) {
        const int row = (z * shape_[1] + y) * shape_[0];
        visit(first_[row + low], first_[row + high + 1]);
      }
    }
  }

 private:
  int index(int axis, double coordinate) const {
    const double bin = (coordinate - origin_[axis]) * per_length_[axis];
    return bin <= 0 ? 0 : bin >= shape_[axis] ? shape_[axis] - 1 : static_cast<int>(bin);
  }

  double cutoff_;
  std::array<double, 3> origin_{};
  std::array<double, 3> per_length_{};
  std::array<int, 3> shape_{};
  std::vector<int> first_;
};

}  // namespace etn
