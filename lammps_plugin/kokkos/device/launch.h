// Starts a stage, and does not wait for it.
#pragma once

#include <Kokkos_Core.hpp>
#include <algorithm>

namespace etn::kokkos {

// Without this, Kokkos passes a large stage through constant memory, and waits for its turn.
template <class Policy, class Stage>
void launch_lightly(const char* name, const Policy& policy, const Stage& stage) {
  using Kokkos::Experimental::WorkItemProperty;
  Kokkos::parallel_for(
      name, Kokkos::Experimental::require(policy, WorkItemProperty::HintLightWeight), stage);
}

// Each processor of a GPU is to have registers for this many blocks.
template <class Space, int Blocks = 1, class Stage>
void launch(const char* name, int n_threads, const Stage& stage) {
  using Bounds = Kokkos::LaunchBounds<128, Blocks>;
  using Policy = Kokkos::RangePolicy<Space, Kokkos::IndexType<int>, Bounds>;
  launch_lightly(name, Policy(0, n_threads), stage);
}

// The same for teams.
template <class Space, int Threads, int Blocks, class Stage>
void launch_whole_teams(const char* name, int n_teams, const Stage& stage, int size = Threads) {
  using Policy = Kokkos::TeamPolicy<Space, Kokkos::LaunchBounds<Threads, Blocks>>;
  if (Kokkos::SpaceAccessibility<Space, Kokkos::HostSpace>::accessible) size = 1;
#ifdef KOKKOS_ENABLE_SYCL  // which knows no bounds, and whose devices differ in their largest team
  size = std::min(size, Policy(n_teams, 1).team_size_max(stage, Kokkos::ParallelForTag{}));
#endif
  launch_lightly(name, Policy(n_teams, size), stage);
}

// Small teams wait less for each other, but it takes more of them to fill a GPU.
template <class Space, int Threads, int Blocks, class Stage>
void launch_teams(const char* name, int n_teams, const Stage& stage) {
  constexpr int kSmall = 256;
  const int size = n_teams > Space().concurrency() / (4 * kSmall) ? kSmall : Threads;
  launch_whole_teams<Space, Threads, Blocks>(name, n_teams, stage, size);
}

}  // namespace etn::kokkos
