// A rattled cubic crystal with its full neighbour lists. The centres are a cube of cells; the cells
// around that stand where LAMMPS would have ghosts.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <random>
#include <vector>

#include "etn/potential.h"

namespace etn::alone {

struct Lattice {
  std::vector<std::array<double, 3>> basis;  // in quarters of the cell
  double constant;                           // Å
};

class Crystal {
 public:
  // It has about `n_atoms` centres of random species, with lists out to `reach`.
  Crystal(const Lattice& lattice, int n_atoms, int n_species, double reach)
      : n_basis_(static_cast<int>(lattice.basis.size())),
        border_(static_cast<int>(std::ceil(reach / lattice.constant))),
        side_(std::max(1, static_cast<int>(std::lround(std::cbrt(1.0 * n_atoms / n_basis_)))) +
              2 * border_) {
    place(lattice, n_species);
    rows.resize(sites.size());
    for (const int i : centres) list(i, reach);
    for (const std::vector<int>& row : rows) counts.push_back(static_cast<int>(row.size()));
  }

  // The lists as a GPU wants them: [entry][site].
  std::vector<int> transposed() const {
    std::vector<int> entries(*std::max_element(counts.begin(), counts.end()) * sites.size());
    for (const int i : centres) {
      for (int k = 0; k < counts[i]; ++k) entries[k * sites.size() + i] = rows[i][k];
    }
    return entries;
  }

  std::vector<Site> sites;
  std::vector<int> centres;
  std::vector<std::vector<int>> rows;  // by site
  std::vector<int> counts;             // by site

 private:
  static constexpr double kRattle = 0.14;  // Å, at most along each axis

  void place(const Lattice& lattice, int n_species) {
    std::mt19937 random(1);  // NOLINT(cert-msc32-c,cert-msc51-cpp): every run has the same crystal
    std::uniform_real_distribution<double> rattle(-kRattle, kRattle);
    for (int cell = 0; cell < side_ * side_ * side_; ++cell) {
      const int corner[3] = {cell % side_, cell / side_ % side_, cell / side_ / side_};
      const bool inside = std::all_of(corner, corner + 3,
                                      [&](int k) { return k >= border_ && k < side_ - border_; });
      for (const auto& offset : lattice.basis) {
        double x[3];
        for (int c = 0; c < 3; ++c) {
          x[c] = lattice.constant * (corner[c] + offset[c] / 4) + rattle(random);
        }
        if (inside) centres.push_back(static_cast<int>(sites.size()));
        sites.push_back({x[0], x[1], x[2], static_cast<double>(random() % n_species)});
      }
    }
  }

  void list(int i, double reach) {
    const Site& centre = sites[i];
    for (int z = -border_; z <= border_; ++z) {
      for (int y = -border_; y <= border_; ++y) {
        const int middle = i / n_basis_ + (z * side_ + y) * side_;
        for (int j = (middle - border_) * n_basis_; j < (middle + border_ + 1) * n_basis_; ++j) {
          const double d[3] = {sites[j].x - centre.x, sites[j].y - centre.y, sites[j].z - centre.z};
          const double squared = d[0] * d[0] + d[1] * d[1] + d[2] * d[2];
          if (j != i && squared < reach * reach) rows[i].push_back(j);
        }
      }
    }
  }

  int n_basis_;
  int border_;  // cells
  int side_;    // cells, with both borders
};

}  // namespace etn::alone
