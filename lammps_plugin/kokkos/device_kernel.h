// The kernel for a GPU. It knows Kokkos but not LAMMPS, and runs on any back end.
#pragma once

#include <Kokkos_Core.hpp>

#include "device/chunk.h"
#include "device/upload.h"
#include "lists.h"

namespace etn::kokkos {

// Works as Potential does, in double precision, with every array in the memory of `Space`.
template <class Space>
class DeviceKernel {
 public:
  // A chunk shrinks until its scratch memory is within this, but not below one tile.
  static constexpr std::size_t kMostScratchBytes = std::size_t{1} << 30;

  // Takes at most `chunk_size` atoms at a time.
  DeviceKernel(const Potential& potential, int chunk_size);

  // Throws Overlap.
  Totals evaluate(const Lists& lists, const Request& request);

  // Writes the grade of each centre, by site. The model must have one. Throws Overlap.
  void grade(const Lists& lists, double* grades);

  std::size_t bytes() const {
    return upload_.bytes() + reals_.size() * sizeof(double) + integers_.size() * sizeof(int);
  }

 private:
  using Memory = typename Space::memory_space;
  using Range = Kokkos::RangePolicy<Space, Kokkos::IndexType<int>>;

  int run_network(const Lists& lists, int first, bool for_energy);
  void place_chunk(int first, int n_centres);
  template <int MaxL = 0>
  void differentiate(int n_bonds) const;

  Upload<Memory> upload_;
  int max_l_;
  int chunk_size_;
  Chunk chunk_;
  Kokkos::View<double*, Memory> reals_;
  Kokkos::View<int*, Memory> integers_;
};

}  // namespace etn::kokkos
