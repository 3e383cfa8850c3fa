#include "host_kernel.h"

#include <Kokkos_Core.hpp>
#include <exception>

namespace etn::kokkos {
namespace {

// Calls work(0) ... work(n - 1) in parallel. An exception must not leave a thread.
template <class Work>
void in_parallel(const char* label, int n, const Work& work) {
  using Space = Kokkos::DefaultHostExecutionSpace;
  std::vector<std::exception_ptr> failures(n);
  Kokkos::parallel_for(label, Kokkos::RangePolicy<Space>(0, n).set_chunk_size(1), [&](int k) {
    try {
      work(k);
    } catch (...) {
      failures[k] = std::current_exception();
    }
  });
  Space().fence();
  for (const std::exception_ptr& failure : failures) {
    if (failure) std::rethrow_exception(failure);
  }
}

// Where piece k of n begins.
int cut(int size, int k, int n) { return static_cast<int>(static_cast<long long>(size) * k / n); }

}  // namespace

void HostKernel::prepare(const Lists& lists) {
  const int n = n_shares();
  in_parallel("etn:prepare", n, [&](int k) {
    shares_[k].take(lists, cut(lists.n_centres, k, n), cut(lists.n_centres, k + 1, n));
  });
}

Totals HostKernel::evaluate(const Lists& lists, const Request& request) {
  const int n = n_shares();
  std::vector<Totals> parts(n);
  in_parallel("etn:lanes", n,
              [&](int k) { parts[k] = shares_[k].evaluate(potential_, lists, request); });
  in_parallel("etn:collect", n, [&](int k) {
    for (const Share& share : shares_) {
      share.add_to(request, cut(lists.n_sites, k, n), cut(lists.n_sites, k + 1, n));
    }
  });
  Totals totals;
  for (const Totals& part : parts) add(totals, part);
  return totals;
}

void HostKernel::grade(const Lists& lists, double* grades) {
  in_parallel("etn:grade", n_shares(), [&](int k) { shares_[k].grade(potential_, lists, grades); });
}

std::size_t HostKernel::bytes() const {
  std::size_t total = 0;
  for (const Share& share : shares_) total += share.bytes();
  return total;
}

}  // namespace etn::kokkos
