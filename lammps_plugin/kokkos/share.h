// One thread's centres as a small system of their own, with only the sites that they list. Its
// private forces therefore grow with the share, not with the whole system.
#pragma once

#include <cstddef>
#include <vector>

#include "lists.h"

namespace etn::kokkos {

inline void add(Totals& sum, const Totals& part) {
  sum.energy += part.energy;
  for (int c = 0; c < 9; ++c) sum.virial[c / 3][c % 3] += part.virial[c / 3][c % 3];
}

class Share {
 public:
  // Copies the lists of centres `begin` to `end`, from either layout, and renumbers their sites.
  void take(const Lists& lists, int begin, int end);

  // Keeps the outputs that `request` asks for until add_to(). Throws Overlap, in the caller's
  // numbering, as does grade().
  Totals evaluate(const Potential& potential, const Lists& lists, const Request& request);

  // Adds what it has for the caller's sites `begin` to `end`.
  void add_to(const Request& request, int begin, int end) const;

  void grade(const Potential& potential, const Lists& lists, double* grades);

  std::size_t bytes() const;

 private:
  void gather(const Site* sites);
  Neighbourhoods around(const int* centres, std::size_t n) const;

  std::vector<int> origins_;  // the caller's number of each site, ascending
  std::vector<Site> sites_;
  std::vector<int> centres_;
  std::vector<int> present_;  // the centres that are not absent
  std::vector<int> counts_;
  std::vector<const int*> rows_;
  std::vector<int> entries_;
  std::vector<double> forces_;
  std::vector<double> scalars_;  // energies or grades
  std::vector<double> virials_;
  Workspace workspace_;
};

}  // namespace etn::kokkos
