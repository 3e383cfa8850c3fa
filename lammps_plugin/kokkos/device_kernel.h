// The kernel for a GPU. It knows Kokkos but not LAMMPS, and runs on any back end.
#pragma once

#include <Kokkos_Core.hpp>

#include "device/chunk.h"
#include "device/upload.h"
#include "lists.h"

namespace etn::kokkos {

// Works as Potential does, in either precision, with every array in the memory of `Space`.
template <class Space>
class DeviceKernel {
 public:
  // A chunk shrinks until its scratch memory is within this, but not below one tile.
  static constexpr std::size_t kMostScratchBytes = std::size_t{1} << 30;

  // Takes at most `chunk_size` atoms at a time.
  DeviceKernel(const Potential& potential, int chunk_size);

  // Throws Overlap. A site whose position is not finite has no bonds.
  Totals evaluate(const Lists& lists, const Request& request);

  // Writes the grade of each centre, by site. The model must have one. Throws Overlap.
  void grade(const Lists& lists, double* grades);

  std::size_t bytes() const {
    return doubles_.bytes() + floats_.bytes() +
           (reals_.size() + energies_.size()) * sizeof(double) +
           (integers_.size() + centres_.size()) * sizeof(int);
  }

 private:
  using Memory = typename Space::memory_space;

  template <class T>
  Totals evaluate(const Upload<Memory, T>& upload, const Lists& lists, const Request& request);
  template <class T, class Finish>
  Totals run(const Program<T>& program, Lists lists, bool for_energy, const Finish& finish);
  template <class T>
  static void run_network(const Program<T>& program, const Chunk<T>& chunk, const Lists& lists,
                          bool for_energy);
  template <class T>
  Chunk<T> place_chunk(const Program<T>& program, int first, int n_centres, bool for_energy);

  Upload<Memory, double> doubles_;
  Upload<Memory, float> floats_;
  int chunk_size_;
  int capacity_ = 0;  // see Chunk
  int n_marks_ = 0;
  Kokkos::View<double*, Memory> reals_;  // the precisions take turns with this memory
  Kokkos::View<int*, Memory> integers_;
  Kokkos::View<double*, Memory> energies_;
  Kokkos::View<int*, Memory> centres_;  // sorted
  Kokkos::View<char*, Memory> outcome_{"etn:outcome", sizeof(Outcome)};
};

}  // namespace etn::kokkos
