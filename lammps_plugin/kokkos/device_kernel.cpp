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
template <class T>
DeviceKernel<Space>::Pass<T>::Pass(const Potential& potential) : upload(potential) {
  chunk.n_slots = potential.plan().n_slots;
  chunk.n_terms = potential.plan().largest_step;
}

template <class Space>
DeviceKernel<Space>::DeviceKernel(const Potential& potential, int chunk_size)
    : doubles_(potential), floats_(potential), chunk_size_(chunk_size) {
  doubles_.chunk.n_terms =
      std::max(doubles_.chunk.n_terms, doubles_.upload.program.descriptor_size);
}

template <class Space>
Totals DeviceKernel<Space>::evaluate(const Lists& lists, const Request& request) {
  return request.precision == Precision::kMixed ? evaluate(floats_, lists, request)
                                                : evaluate(doubles_, lists, request);
}

template <class Space>
template <class T>
Totals DeviceKernel<Space>::evaluate(Pass<T>& pass, const Lists& lists, const Request& request) {
  Totals totals;
  for (int first = 0; first < lists.n_centres; first += pass.chunk.size) {
    const int n_bonds = run_network(pass, lists, first, true);
    for (const FeatureShell<T>& shell : pass.upload.shells) {
      if (request.forces != nullptr) differentiate(pass, shell, n_bonds);
    }
    double sums[kTotals] = {};
    Kokkos::parallel_reduce(
        "etn:scatter", Range(0, pass.chunk.size),
        Scatter<T>{kTotals, pass.upload.program, pass.chunk, lists, request},
        Kokkos::View<double*, Kokkos::HostSpace, Kokkos::MemoryUnmanaged>(sums, kTotals));
    Space().fence();
    totals.energy += sums[0];
    for (int c = 0; request.virial && c < 9; ++c) totals.virial[c / 3][c % 3] += sums[1 + c];
  }
  return totals;
}

template <class Space>
void DeviceKernel<Space>::grade(const Lists& lists, double* grades) {
  for (int first = 0; first < lists.n_centres; first += doubles_.chunk.size) {
    run_network(doubles_, lists, first, false);
    Kokkos::parallel_for("etn:grade", Range(0, doubles_.chunk.size),
                         Grade{doubles_.upload.program, doubles_.chunk, lists, grades});
  }
  Space().fence();
}

// Starts a chunk at centre `first`. Returns the most bonds of any of its atoms.
template <class Space>
template <class T>
int DeviceKernel<Space>::run_network(Pass<T>& pass, const Lists& lists, int first,
                                     bool for_energy) {
  using Measure = MeasureBonds<T>;
  const Program<T>& program = pass.upload.program;
  Chunk<T>& chunk = pass.chunk;
  long long most = 0;
  while (true) {
    place_chunk(chunk, first, lists.n_centres);
    Kokkos::parallel_reduce("etn:bonds", Range(0, chunk.size),
                            Measure{program, chunk, lists, for_energy},
                            Kokkos::Max<long long>(most));
    Space().fence();
    if (most >= Measure::kOverlap) {
      constexpr long long kSite = (1LL << Measure::kSiteBits) - 1;
      throw Overlap(static_cast<int>(most & kSite),
                    static_cast<int>(most >> Measure::kSiteBits & kSite));
    }
    if (most <= chunk.capacity) break;
    chunk.capacity = static_cast<int>(most + most / 8);
  }
  Kokkos::parallel_for("etn:features", Range(0, chunk.padded_size() * program.features.size),
                       SumFeatures<T>{program, chunk});
  Kokkos::parallel_for("etn:network", Range(0, chunk.size),
                       RunNetwork<T>{program, chunk, for_energy});
  return static_cast<int>(most);
}

// Every item of work has a row of scratch, so the bound on memory also keeps thread numbers in int.
template <class Space>
template <class T>
void DeviceKernel<Space>::place_chunk(Chunk<T>& chunk, int first, int n_centres) {
  const std::size_t tile_bytes =
      kTileAtoms * (chunk.real_rows() * sizeof(T) + chunk.integer_rows() * sizeof(int));
  const int n_tiles = std::max(1, static_cast<int>(kMostScratchBytes / tile_bytes));
  chunk.first = first;
  chunk.size = std::min({n_centres - first, chunk_size_, n_tiles * kTileAtoms});
  grow(reals_, chunk.padded_size() * chunk.real_rows() * sizeof(T) / sizeof(double));
  grow(integers_, chunk.padded_size() * chunk.integer_rows());
  chunk.reals = reinterpret_cast<T*>(reals_.data());
  chunk.integers = integers_.data();
}

template <class Space>
template <int MaxL, class T>
void DeviceKernel<Space>::differentiate(const Pass<T>& pass, const FeatureShell<T>& shell,
                                        int n_bonds) const {
  if constexpr (MaxL < kMaxL) {
    if (shell.max_l > MaxL) return differentiate<MaxL + 1>(pass, shell, n_bonds);
  }
  Kokkos::parallel_for(
      "etn:gradients", Range(0, pass.chunk.padded_size() * n_bonds),
      DifferentiateBonds<T, MaxL>{pass.upload.program, shell, pass.chunk, n_bonds});
}

template class DeviceKernel<Kokkos::DefaultExecutionSpace>;
#if defined(KOKKOS_ENABLE_CUDA) || defined(KOKKOS_ENABLE_HIP) || defined(KOKKOS_ENABLE_SYCL) || \
    defined(KOKKOS_ENABLE_OPENMPTARGET)
template class DeviceKernel<Kokkos::DefaultHostExecutionSpace>;
#endif

}  // namespace etn::kokkos
