// The vector lanes on the threads of Kokkos's host back end. It does not know LAMMPS.
#pragma once

#include <cstddef>
#include <vector>

#include "lists.h"
#include "share.h"

namespace etn::kokkos {

// Works as Potential does. The centres are cut into shares, one for each thread; their results are
// added up in a fixed order, so a run repeats bit for bit.
class HostKernel {
 public:
  HostKernel(const Potential& potential, int n_shares) : potential_(potential), shares_(n_shares) {}

  // Call this whenever the centres, the counts or the entries have changed.
  void prepare(const Lists& lists);

  // Throws Overlap.
  Totals evaluate(const Lists& lists, const Request& request);

  // Writes the grade of each centre, by site. Throws Overlap.
  void grade(const Lists& lists, double* grades);

  std::size_t bytes() const;

 private:
  int n_shares() const { return static_cast<int>(shares_.size()); }

  const Potential& potential_;
  std::vector<Share> shares_;
};

}  // namespace etn::kokkos
