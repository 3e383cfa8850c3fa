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

  // Throws Overlap.
  Totals evaluate(const Lists& lists, const Request& request);

  // Writes the grade of each centre, by site. The model must have one. Throws Overlap.
  void grade(const Lists& lists, double* grades);

  std::size_t bytes() const {
    return doubles_.upload.bytes() + floats_.upload.bytes() + reals_.size() * sizeof(double) +
           integers_.size() * sizeof(int);
  }

 private:
  using Memory = typename Space::memory_space;
  using Range = Kokkos::RangePolicy<Space, Kokkos::IndexType<int>>;

  // What the stages need to compute in the type T.
  template <class T>
  struct Pass {
    explicit Pass(const Potential& potential);

    Upload<Memory, T> upload;
    Chunk<T> chunk;
  };

  template <class T>
  Totals evaluate(Pass<T>& pass, const Lists& lists, const Request& request);
  template <class T>
  int run_network(Pass<T>& pass, const Lists& lists, int first, bool for_energy);
  template <class T>
  void place_chunk(Chunk<T>& chunk, int first, int n_centres);
  template <int MaxL = 0, class T>
  void differentiate(const Pass<T>& pass, const FeatureShell<T>& shell, int n_bonds) const;

  Pass<double> doubles_;
  Pass<float> floats_;
  int chunk_size_;
  Kokkos::View<double*, Memory> reals_;  // the passes take turns with this memory
  Kokkos::View<int*, Memory> integers_;
};

}  // namespace etn::kokkos
