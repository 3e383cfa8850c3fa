#include "etn/images.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>

#include "etn/error.h"
#include "etn/structures.h"

namespace etn {
namespace {

// Beyond this, in Å, a double no longer resolves a bond well enough for a force.
constexpr double kFarthest = 1e9;
constexpr double kMaxSites = 5e8;

// Takes from `v` its part along the unit or zero vector `unit`.
void reject(Vector& v, const Vector& unit) {
  const double along = dot(v, unit);
  for (int c = 0; c < 3; ++c) v[c] -= along * unit[c];
}

Vector normalised(Vector v) {
  const double length = std::sqrt(dot(v, v));
  for (double& component : v) component = length > 0 ? component / length : 0.0;
  return v;
}

}  // namespace

Matrix dual_basis(const Matrix& lattice, const int* periodic) {
  Matrix dual{};
  for (int k = 0; k < 3; ++k) {
    if (periodic[k] == 0) continue;
    const Vector first = normalised(lattice[(k + 1) % 3]);
    Vector second = lattice[(k + 2) % 3];
    reject(second, first);
    Vector normal = lattice[k];
    reject(normal, first);
    reject(normal, normalised(second));
    const double height_squared = dot(normal, normal);
    if (height_squared < 1e-18)
      throw Error("the structure is periodic, but its cell has no volume");
    for (int c = 0; c < 3; ++c) dual[k][c] = normal[c] / height_squared;
  }
  return dual;
}

std::vector<Image> make_images(int n, const double* positions, const int* species,
                               const double* cell, const int* periodic, double cutoff) {
  Matrix lattice{};
  for (int k = 0; k < 9; ++k) {
    if (periodic[k / 3] == 0) continue;
    if (!(std::abs(cell[k]) < kFarthest)) throw Error("the cell is not finite");
    lattice[k / 3][k % 3] = cell[k];
  }
  const Matrix dual = dual_basis(lattice, periodic);
  Vector reach{};
  double copies = 1.0;
  for (int k = 0; k < 3; ++k) {
    reach[k] = cutoff * std::sqrt(dot(dual[k], dual[k])) * (1.0 + 1e-9);
    copies *= 1.0 + 2.0 * reach[k];
  }
  if (copies > kMaxImages || copies * n > kMaxSites) {
    throw Error(
        "the cell is too thin: the limit is 100,000 periodic images of each atom within "
        "the cutoff, and 500 million in all");
  }

  std::vector<Image> images;
  images.reserve(static_cast<std::size_t>(1.1 * copies * n));
  for (int atom = 0; atom < n; ++atom) {
    const Vector position{positions[3 * atom], positions[3 * atom + 1], positions[3 * atom + 2]};
    if (!(dot(position, position) < kFarthest * kFarthest)) {
      throw Error("atom " + std::to_string(atom) + " has a position that is not finite, or absurd");
    }
    Vector wrapped = position;
    std::array<int, 3> low{};
    std::array<int, 3> high{};
    for (int k = 0; k < 3; ++k) {
      const double fraction = dot(position, dual[k]);
      const double whole = std::floor(fraction);
      for (int c = 0; c < 3; ++c) wrapped[c] -= whole * lattice[k][c];
      if (periodic[k] == 0) continue;
      low[k] = static_cast<int>(std::ceil(-reach[k] - (fraction - whole)));
      high[k] = static_cast<int>(std::floor(1.0 + reach[k] - (fraction - whole)));
    }
    for (int i = low[0]; i <= high[0]; ++i) {
      for (int j = low[1]; j <= high[1]; ++j) {
        for (int k = low[2]; k <= high[2]; ++k) {
          const auto shifted = [&](int c) {
            return wrapped[c] + (i * lattice[0][c] + j * lattice[1][c] + k * lattice[2][c]);
          };
          images.push_back(
              {{shifted(0), shifted(1), shifted(2), static_cast<double>(species[atom])},
               atom,
               i == 0 && j == 0 && k == 0});
        }
      }
    }
  }
  return images;
}

Bins::Bins(std::vector<Image>& images, double cutoff) : cutoff_(cutoff) {
  Vector top{};
  for (const Image& image : images) {
    const Vector r{image.site.x, image.site.y, image.site.z};
    if (&image == images.data()) origin_ = top = r;
    for (int c = 0; c < 3; ++c) {
      origin_[c] = std::min(origin_[c], r[c]);
      top[c] = std::max(top[c], r[c]);
    }
  }
  // Where the atoms are sparse, wider bins keep their number in proportion to the atoms.
  Vector counts{};
  double width = cutoff;
  do {
    for (int c = 0; c < 3; ++c) {
      per_length_[c] = (c == 0 ? 4.0 : 1.0) / width;
      counts[c] = std::floor((top[c] - origin_[c]) * per_length_[c]) + 1.0;
    }
    width *= 1.5;
  } while (counts[0] * counts[1] * counts[2] > 4.0 * static_cast<double>(images.size()) + 64.0);
  for (int c = 0; c < 3; ++c) shape_[c] = static_cast<int>(counts[c]);

  std::vector<int> bins;
  bins.reserve(images.size());
  first_.assign(shape_[0] * shape_[1] * shape_[2] + 1, 0);
  for (const Image& image : images) {
    const Site& r = image.site;
    bins.push_back((index(2, r.z) * shape_[1] + index(1, r.y)) * shape_[0] + index(0, r.x));
    ++first_[bins.back() + 1];
  }
  std::partial_sum(first_.begin(), first_.end(), first_.begin());
  std::vector<int> next = first_;
  std::vector<Image> sorted(images.size());
  for (std::size_t k = 0; k < images.size(); ++k) sorted[next[bins[k]]++] = images[k];
  images.swap(sorted);
}

}  // namespace etn
