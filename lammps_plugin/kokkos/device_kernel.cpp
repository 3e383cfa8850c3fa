#include "device_kernel.h"

#include <algorithm>

#include "device/bonds.h"
#include "device/energies.h"
#include "device/features.h"
#include "device/grade.h"
#include "device/gradients.h"
#include "device/launch.h"
#include "device/network.h"
#include "device/scatter.h"
#include "device/sorting.h"
#include "etn/error.h"
#include "grow.h"

namespace etn::kokkos {
namespace {

// The bounds on the launches were chosen on an H100. With them, nvcc spills no registers.

template <class Space, int MaxL = 0, class T>
void differentiate(const Program<T>& program, const FeatureShell<T>& shell, const Chunk<T>& chunk) {
  if constexpr (MaxL < kMaxL) {
    if (shell.max_l > MaxL) return differentiate<Space, MaxL + 1>(program, shell, chunk);
  }
  launch<Space, (MaxL <= kUsualL ? 3 : 2)>("etn:gradients",
                                           chunk.n_tiles() * kTileAtoms * kAtomThreads,
                                           DifferentiateBonds<T, MaxL>{program, shell, chunk});
}

}  // namespace

template <class Space>
DeviceKernel<Space>::DeviceKernel(const Potential& potential, int chunk_size)
    : doubles_(potential), floats_(potential), chunk_size_(chunk_size) {}

template <class Space>
Totals DeviceKernel<Space>::evaluate(const Lists& lists, const Request& request) {
  return request.precision == Precision::kMixed ? evaluate(floats_, lists, request)
                                                : evaluate(doubles_, lists, request);
}

template <class Space>
template <class T>
Totals DeviceKernel<Space>::evaluate(const Upload<Memory, T>& upload, const Lists& lists,
                                     const Request& request) {
  const Program<T>& program = upload.program;
  return run(program, lists, true, [&](const Chunk<T>& chunk) {
    for (const FeatureShell<T>& shell : upload.shells) {
      if (request.forces != nullptr) differentiate<Space>(program, shell, chunk);
    }
    launch<Space>("etn:energies", chunk.size, SiteEnergies<T>{program, chunk, request});
    launch_teams<Space, 256, 3>("etn:scatter", chunk.n_tiles(),
                                Scatter<T>{program, chunk, lists, request});
  });
}

template <class Space>
void DeviceKernel<Space>::grade(const Lists& lists, double* grades) {
  const Program<double>& program = doubles_.program;
  run(program, lists, false, [&](const Chunk<double>& chunk) {
    launch_teams<Space, 512, 1>("etn:grade", chunk.n_tiles(), Grade{program, chunk, grades});
  });
}

// The host waits once, at the end. Where a chunk had too little room for its bonds, it gets more,
// and the work goes on from there.
template <class Space>
template <class T, class Finish>
Totals DeviceKernel<Space>::run(const Program<T>& program, Lists lists, bool for_energy,
                                const Finish& finish) {
  if (program.elements.size > 1 && lists.n_centres > 0) {
    grow(centres_, lists.n_centres);
    const int n_runs = (lists.n_centres + SortCentres::kRun - 1) / SortCentres::kRun;
    launch_teams<Space, 512, 1>("etn:sort", n_runs, SortCentres{lists, centres_.data()});
    lists.centres = centres_.data();
  }
  Totals totals;
  for (int first = 0; first < lists.n_centres;) {
    Kokkos::deep_copy(Space(), outcome_, char{0});
    for (int next = first; next < lists.n_centres;) {
      const Chunk<T> chunk = place_chunk(program, next, lists.n_centres, for_energy);
      run_network(program, chunk, lists, for_energy);
      finish(chunk);
      next += chunk.size;
    }
    Outcome outcome{};
    using Bytes = Kokkos::View<char*, Kokkos::HostSpace, Kokkos::MemoryUnmanaged>;
    Kokkos::deep_copy(Space(), Bytes(reinterpret_cast<char*>(&outcome), sizeof outcome), outcome_);
    Space().fence();
    if (outcome.overlap != 0) {
      const std::uint64_t pair = outcome.overlap - 1;
      throw Overlap(static_cast<int>(pair & 0xffffffffU), static_cast<int>(pair >> 32U));
    }
    totals.energy += outcome.totals[0];
    for (int c = 0; c < 9; ++c) totals.virial[c / 3][c % 3] += outcome.totals[1 + c];
    first = std::max(first, outcome.n_done);
    capacity_ = std::max(capacity_, outcome.bonds_needed + outcome.bonds_needed / 16);
    n_marks_ = std::max(n_marks_, outcome.marks_needed);
  }
  return totals;
}

template <class Space>
template <class T>
void DeviceKernel<Space>::run_network(const Program<T>& program, const Chunk<T>& chunk,
                                      const Lists& lists, bool for_energy) {
  const bool with_core =
      for_energy && (program.core == Core::kHolding || program.core == Core::kFading);
  launch_teams<Space, 512, 2>("etn:bonds", chunk.n_tiles(),
                              MeasureBonds<T>{program, chunk, lists, with_core});
  const auto up_to = [&](auto l) {
    constexpr int kL = decltype(l)::value;
    launch<Space, (kL == kUsualL ? 4 : 3)>(
        "etn:features", chunk.n_tiles() * kTileAtoms * program.groups.size * chunk.n_parts,
        SumFeatures<T, kL>{program, chunk});
    // Beyond the usual l, the registers of a block do not suffice for so many threads.
    constexpr int kTeam = kTileAtoms * kAtomThreads / (kL == kUsualL ? 1 : 2);
    launch_whole_teams<Space, kTeam, (kL == kUsualL && sizeof(T) == sizeof(float) ? 2 : 1)>(
        "etn:network", chunk.n_tiles(), RunNetwork<T, kL>{program, chunk, for_energy});
  };
  program.max_l <= kUsualL ? up_to(Constant<kUsualL>{}) : up_to(Constant<kMaxL>{});
}

// An atom has fewer threads than bytes of scratch, so the bound on memory keeps their numbers in
// int.
template <class Space>
template <class T>
Chunk<T> DeviceKernel<Space>::place_chunk(const Program<T>& program, int first, int n_centres,
                                          bool for_energy) {
  Chunk<T> chunk;
  chunk.n_rows = program.n_rows + (for_energy ? 0 : program.descriptor_size);
  chunk.capacity = capacity_;
  chunk.n_marks = n_marks_;
  const std::size_t tile_bytes =
      kTileAtoms * (chunk.real_rows() * sizeof(T) + chunk.integer_rows() * sizeof(int));
  const int n_tiles = std::max(1, static_cast<int>(kMostScratchBytes / with_headroom(tile_bytes)));
  chunk.first = first;
  chunk.size = std::min({n_centres - first, chunk_size_, n_tiles * kTileAtoms});
  const std::size_t n_places = static_cast<std::size_t>(chunk.n_tiles()) * kTileAtoms;
  chunk.n_parts = (kAtomThreads - 1) / program.groups.size + 1;
  grow(reals_, n_places * chunk.real_rows() * sizeof(T) / sizeof(double));
  grow(integers_, n_places * chunk.integer_rows());
  grow(energies_, n_places);
  chunk.energies = energies_.data();
  chunk.reals = reinterpret_cast<T*>(reals_.data());
  chunk.integers = integers_.data();
  chunk.outcome = reinterpret_cast<Outcome*>(outcome_.data());
  return chunk;
}

template class DeviceKernel<Kokkos::DefaultExecutionSpace>;
#if defined(KOKKOS_ENABLE_CUDA) || defined(KOKKOS_ENABLE_HIP) || defined(KOKKOS_ENABLE_SYCL) || \
    defined(KOKKOS_ENABLE_OPENMPTARGET)
template class DeviceKernel<Kokkos::DefaultHostExecutionSpace>;
#endif

}  // namespace etn::kokkos
