// This is not Kokkos. It gives the few of its names that the device kernel calls, straight on CUDA,
// so that the kernel can be checked with nvcc alone. Blocks have the sizes that Kokkos gives them.
#pragma once

#include <cuda_runtime.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <stdexcept>
#include <string>
#include <type_traits>

#include "Kokkos_Macros.hpp"

namespace Kokkos {

inline void check(cudaError_t status) {
  if (status == cudaSuccess) return;
  throw std::runtime_error(std::string("CUDA: ") + cudaGetErrorString(status));
}

struct ScopeGuard {
  ScopeGuard(int& /*argc*/, char** /*argv*/) { check(cudaSetDevice(0)); }
};

// Spaces

struct HostSpace {};
struct CudaSpace {};

struct Cuda {
  using memory_space = CudaSpace;

  static const char* name() { return "CUDA"; }
  void fence() const { check(cudaDeviceSynchronize()); }
  int concurrency() const {
    static const int threads = attribute(cudaDevAttrMultiProcessorCount) *
                               attribute(cudaDevAttrMaxThreadsPerMultiProcessor);
    return threads;
  }

 private:
  static int attribute(cudaDeviceAttr which) {
    int value = 0;
    check(cudaDeviceGetAttribute(&value, which, 0));
    return value;
  }
};

using DefaultExecutionSpace = Cuda;

template <class Space, class Memory>
struct SpaceAccessibility {
  static constexpr bool accessible = std::is_same_v<typename Space::memory_space, Memory>;
};

// Arrays

struct MemoryUnmanaged {};
struct Uninitialized {};
constexpr Uninitialized WithoutInitializing;
inline Uninitialized view_alloc(Uninitialized, const std::string& /*label*/) { return {}; }

template <class Pointer, class Memory, class Traits = void>
class View {
  using Item = std::remove_pointer_t<Pointer>;

 public:
  View() = default;
  template <class Own = Traits, class = std::enable_if_t<std::is_same_v<Own, MemoryUnmanaged>>>
  View(Pointer data, std::size_t size) : data_(data, [](Pointer) {}), size_(size) {}
  View(Uninitialized, std::size_t size) : size_(size) {
    Pointer data = nullptr;
    check(cudaMalloc(&data, size * sizeof(Item)));
    data_.reset(data, cudaFree);
  }
  View(const std::string& /*label*/, std::size_t size) : View(WithoutInitializing, size) {
    check(cudaMemset(data(), 0, size * sizeof(Item)));
  }

  Pointer data() const { return data_.get(); }
  std::size_t size() const { return size_; }

 private:
  std::shared_ptr<Item> data_;
  std::size_t size_ = 0;
};

template <class To, class From>
void deep_copy(Cuda, const To& to, const From& from) {
  const std::size_t bytes = to.size() * sizeof(*to.data());
  if constexpr (std::is_same_v<From, char>) {
    check(cudaMemsetAsync(to.data(), from, bytes));
  } else {
    check(cudaMemcpyAsync(to.data(), from.data(), bytes, cudaMemcpyDefault));
  }
}

template <class To, class From>
void deep_copy(const To& to, const From& from) {
  deep_copy(Cuda(), to, from);
  Cuda().fence();
}

template <class T>
__host__ __device__ __forceinline__ void atomic_add(T* place, T value) {
#ifdef __CUDA_ARCH__
  atomicAdd(place, value);
#endif
}

template <class T>
__host__ __device__ __forceinline__ void atomic_fetch_max(T* place, T value) {
#ifdef __CUDA_ARCH__
  using Word = std::conditional_t<sizeof(T) == sizeof(int), int, unsigned long long>;
  atomicMax(reinterpret_cast<Word*>(place), static_cast<Word>(value));
#endif
}

// Launches

template <int Threads, int Blocks>
struct LaunchBounds {
  static constexpr int kThreads = Threads, kBlocks = Blocks;
};

template <class T>
struct IndexType {};

template <class Space, class Index, class Bounds>
struct RangePolicy {
  RangePolicy(int begin, int end) : begin(begin), end(end) {}
  int begin, end;
};

template <class Space, class Bounds>
struct TeamPolicy {
  TeamPolicy(int n_teams, int size) : n_teams(n_teams), size(size) {}
  int n_teams, size;
};

struct Team {
  __device__ int league_rank() const { return blockIdx.x; }
  __device__ int team_rank() const { return threadIdx.x; }
  __device__ int team_size() const { return blockDim.x; }
  __device__ void team_barrier() const { __syncthreads(); }
  __device__ const Team& team_shmem() const { return *this; }
  __device__ void* get_shmem(std::size_t /*bytes*/) const {
    extern __shared__ double shared[];
    return shared;
  }
};

namespace Experimental {
enum class WorkItemProperty { HintLightWeight };
template <class Policy>
Policy require(const Policy& policy, WorkItemProperty) {
  return policy;
}
}  // namespace Experimental

namespace Tools::Experimental {
inline void (*before_launch)(const char*, std::uint32_t, std::uint64_t*) = nullptr;
inline void set_begin_parallel_for_callback(decltype(before_launch) call) { before_launch = call; }
}  // namespace Tools::Experimental

template <class Bounds, class Stage>
__global__ __launch_bounds__(Bounds::kThreads, Bounds::kBlocks) void run_range(const Stage stage,
                                                                               int begin, int end) {
  const int index = begin + static_cast<int>(blockIdx.x * blockDim.x + threadIdx.x);
  if (index < end) stage(index);
}

template <class Bounds, class Stage>
__global__ __launch_bounds__(Bounds::kThreads, Bounds::kBlocks) void run_teams(const Stage stage) {
  stage(Team());
}

template <class Stage>
auto shared_bytes(const Stage& stage, int size) -> decltype(stage.team_shmem_size(size)) {
  return stage.team_shmem_size(size);
}

template <class Stage>
std::size_t shared_bytes(const Stage& /*stage*/, long /*size*/) {
  return 0;
}

template <class Index, class Bounds, class Stage>
void start(const RangePolicy<Cuda, Index, Bounds>& range, const Stage& stage) {
  const int n_blocks = (range.end - range.begin + Bounds::kThreads - 1) / Bounds::kThreads;
  run_range<Bounds><<<n_blocks, Bounds::kThreads>>>(stage, range.begin, range.end);
}

template <class Bounds, class Stage>
void start(const TeamPolicy<Cuda, Bounds>& teams, const Stage& stage) {
  run_teams<Bounds><<<teams.n_teams, teams.size, shared_bytes(stage, teams.size)>>>(stage);
}

template <class Policy, class Stage>
void parallel_for(const char* name, const Policy& policy, const Stage& stage) {
  std::uint64_t id = 0;
  if (auto* call = Tools::Experimental::before_launch) call(name, 0, &id);
  start(policy, stage);
  check(cudaGetLastError());
}

}  // namespace Kokkos
