#include "device_kernel.h"

#include <algorithm>
#include <string>

#include "device/bonds.h"
#include "device/features.h"
#include "device/grade.h"
#include "device/gradients.h"
#include "device/network.h"
#include "device/scatter.h"
#include "etn/error.h"

namespace etn::kokkos {
namespace {

template <class View>
void grow(View& view, std::size_t size) {
  if (view.size() >= size) return;
  view = View();  // first, so that the old and the new never exist together
  view = View(Kokkos::view_alloc(Kokkos::WithoutInitializing, std::string("etn:scratch")), size);
}

}  // namespace

template <class Space>
DeviceKernel<Space>::DeviceKernel(const Potential& potential, int chunk_size)
    : upload_(potential), max_l_(potential.plan().shells[0].max_l), chunk_size_(chunk_size) {
  chunk_.n_slots = potential.plan().n_slots;
  chunk_.n_terms = std::max(potential.plan().largest_step, upload_.program.descriptor_size);
}

template <class Space>
Totals DeviceKernel<Space>::evaluate(const Lists& lists, const Request& request) {
  Totals totals;
  for (int first = 0; first < lists.n_centres; first += chunk_.size) {
    const int n_bonds = run_network(lists, first, true);
    if (request.forces != nullptr) differentiate(n_bonds);
    double sums[Scatter::kTotals] = {};
    Kokkos::parallel_reduce(
        "etn:scatter", Range(0, chunk_.size),
        Scatter{Scatter::kTotals, upload_.program, chunk_, lists, request},
        Kokkos::View<double*, Kokkos::HostSpace, Kokkos::MemoryUnmanaged>(sums, Scatter::kTotals));
    Space().fence();
    totals.energy += sums[0];
    for (int c = 0; request.virial && c < 9; ++c) totals.virial[c / 3][c % 3] += sums[1 + c];
  }
  return totals;
}

template <class Space>
void DeviceKernel<Space>::grade(const Lists& lists, double* grades) {
  for (int first = 0; first < lists.n_centres; first += chunk_.size) {
    run_network(lists, first, false);
    Kokkos::parallel_for("etn:grade", Range(0, chunk_.size),
                         Grade{upload_.program, chunk_, lists, grades});
  }
  Space().fence();
}

// Starts a chunk at centre `first`. Returns the most bonds of any of its atoms.
template <class Space>
int DeviceKernel<Space>::run_network(const Lists& lists, int first, bool for_energy) {
  const Program& program = upload_.program;
  long long most = 0;
  while (true) {
    place_chunk(first, lists.n_centres);
    Kokkos::parallel_reduce("etn:bonds", Range(0, chunk_.size),
                            MeasureBonds{program, chunk_, lists, for_energy},
                            Kokkos::Max<long long>(most));
    Space().fence();
    if (most >= MeasureBonds::kOverlap) {
      constexpr long long kSite = (1LL << MeasureBonds::kSiteBits) - 1;
      throw Overlap(static_cast<int>(most & kSite),
                    static_cast<int>(most >> MeasureBonds::kSiteBits & kSite));
    }
    if (most <= chunk_.capacity) break;
    chunk_.capacity = static_cast<int>(most + most / 8);
  }
  Kokkos::parallel_for("etn:features", Range(0, chunk_.padded_size() * program.features.size),
                       SumFeatures{program, chunk_});
  Kokkos::parallel_for("etn:network", Range(0, chunk_.size),
                       RunNetwork{program, chunk_, for_energy});
  return static_cast<int>(most);
}

// Every item of work has a row of scratch, so the bound on memory also keeps thread numbers in int.
template <class Space>
void DeviceKernel<Space>::place_chunk(int first, int n_centres) {
  const std::size_t tile_bytes =
      kTileAtoms * (chunk_.real_rows() * sizeof(double) + chunk_.integer_rows() * sizeof(int));
  const int n_tiles = std::max(1, static_cast<int>(kMostScratchBytes / tile_bytes));
  chunk_.first = first;
  chunk_.size = std::min({n_centres - first, chunk_size_, n_tiles * kTileAtoms});
  grow(reals_, chunk_.padded_size() * chunk_.real_rows());
  grow(integers_, chunk_.padded_size() * chunk_.integer_rows());
  chunk_.reals = reals_.data();
  chunk_.integers = integers_.data();
}

template <class Space>
template <int MaxL>
void DeviceKernel<Space>::differentiate(int n_bonds) const {
  if constexpr (MaxL < kMaxL) {
    if (max_l_ > MaxL) return differentiate<MaxL + 1>(n_bonds);
  }
  Kokkos::parallel_for("etn:gradients", Range(0, chunk_.padded_size() * n_bonds),
                       DifferentiateBonds<MaxL>{upload_.program, chunk_, n_bonds});
}

template class DeviceKernel<Kokkos::DefaultExecutionSpace>;
#if defined(KOKKOS_ENABLE_CUDA) || defined(KOKKOS_ENABLE_HIP) || defined(KOKKOS_ENABLE_SYCL) || \
    defined(KOKKOS_ENABLE_OPENMPTARGET)
template class DeviceKernel<Kokkos::DefaultHostExecutionSpace>;
#endif

}  // namespace etn::kokkos
