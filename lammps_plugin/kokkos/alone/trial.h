// One potential on one crystal, on the device and on the processor.
#pragma once

#include <Kokkos_Core.hpp>
#include <algorithm>
#include <chrono>
#include <cmath>
#include <limits>
#include <map>
#include <string>
#include <vector>

#include "../device_kernel.h"
#include "crystal.h"

namespace etn::alone {

using Space = Kokkos::DefaultExecutionSpace;

inline double seconds() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

// A copy of a vector in the memory of the device.
template <class T>
class OnDevice {
 public:
  explicit OnDevice(const std::vector<T>& values) : bytes_("etn:alone", values.size() * sizeof(T)) {
    Kokkos::deep_copy(
        bytes_, Host<const char>(reinterpret_cast<const char*>(values.data()), bytes_.size()));
  }

  T* data() const { return reinterpret_cast<T*>(bytes_.data()); }

  std::vector<T> fetch() const {
    std::vector<T> values(bytes_.size() / sizeof(T));
    Kokkos::deep_copy(Host<char>(reinterpret_cast<char*>(values.data()), bytes_.size()), bytes_);
    return values;
  }

 private:
  template <class Byte>
  using Host = Kokkos::View<Byte*, Kokkos::HostSpace, Kokkos::MemoryUnmanaged>;

  Kokkos::View<char*, Space::memory_space> bytes_;
};

// Relative to the largest expected value. It is infinite if anything is not a number.
inline double largest_difference(const std::vector<double>& found,
                                 const std::vector<double>& expected) {
  double difference = 0.0, largest = std::numeric_limits<double>::min();
  for (std::size_t k = 0; k < expected.size(); ++k) {
    if (std::isnan(found[k] - expected[k])) return std::numeric_limits<double>::infinity();
    difference = std::max(difference, std::abs(found[k] - expected[k]));
    largest = std::max(largest, std::abs(expected[k]));
  }
  return difference / largest;
}

class Trial {
 public:
  Trial(const Potential& potential, const Crystal& crystal)
      : kernel_(potential, kChunk),
        sites_(crystal.sites),
        centres_(crystal.centres),
        counts_(crystal.counts),
        entries_(crystal.transposed()),
        types_(std::vector<int>(crystal.sites.size())),
        scales_(std::vector<double>{1.0}),
        forces_(std::vector<double>(3 * crystal.sites.size())) {
    const int n_sites = static_cast<int>(crystal.sites.size());
    const int n_centres = static_cast<int>(crystal.centres.size());
    lists_ = {
        sites_.data(), n_sites, n_centres,     centres_.data(), counts_.data(), entries_.data(), 1,
        n_sites,       -1,      types_.data(), scales_.data()};
    evaluate_on_processor(potential, crystal);
  }

  // From the processor's kernel: the largest of forces, site energies, totals and grades.
  double difference(Precision precision) {
    const std::vector<double> zeros(expected_.energies.size());
    const OnDevice forces(std::vector<double>(3 * zeros.size())), energies(zeros), grades(zeros);
    const Totals totals = kernel_.evaluate(lists_, all(precision, forces.data(), energies.data()));
    kernel_.grade(lists_, grades.data());
    return std::max({largest_difference(forces.fetch(), expected_.forces),
                     largest_difference(energies.fetch(), expected_.energies),
                     largest_difference(grades.fetch(), expected_.grades),
                     largest_difference(flat(totals), flat(expected_.totals))});
  }

  // Of the fastest of some steps, in ns for each atom.
  double time(Precision precision, int n_steps) {
    double best = std::numeric_limits<double>::infinity();
    for (int k = 0; k < n_steps; ++k) {
      const double start = seconds();
      step(precision);
      best = std::min(best, seconds() - start);
    }
    return 1e9 * best / lists_.n_centres;
  }

  // The share of each stage in the time of some steps, with a wait after every launch.
  std::map<std::string, double> shares(Precision precision, int n_steps) {
    static std::map<std::string, double> times;
    static std::string running;
    static double since;
    const auto next = [](const char* name, std::uint32_t, std::uint64_t*) {
      Space().fence();
      if (!running.empty()) times[running] += seconds() - since;
      running = name;
      since = seconds();
    };
    times.clear();
    const double start = seconds();
    Kokkos::Tools::Experimental::set_begin_parallel_for_callback(next);
    for (int k = 0; k < n_steps; ++k) step(precision);
    Kokkos::Tools::Experimental::set_begin_parallel_for_callback(nullptr);
    next("", 0, nullptr);
    for (auto& entry : times) entry.second /= since - start;
    return times;
  }

 private:
  static constexpr int kChunk = 65536;  // the pair style's default

  struct Results {
    std::vector<double> forces, energies, grades;
    Totals totals;
  };

  static Request all(Precision precision, double* forces, double* energies) {
    Request request;
    request.precision = precision;
    request.virial = true;
    request.forces = forces;
    request.energies = energies;
    return request;
  }

  static std::vector<double> flat(const Totals& totals) {
    std::vector<double> values{totals.energy};
    for (const auto& row : totals.virial) values.insert(values.end(), row, row + 3);
    return values;
  }

  void step(Precision precision) {
    Request request;
    request.precision = precision;
    request.forces = forces_.data();
    kernel_.evaluate(lists_, request);
  }

  void evaluate_on_processor(const Potential& potential, const Crystal& crystal) {
    const std::vector<double> zeros(crystal.sites.size());
    expected_ = {std::vector<double>(3 * zeros.size()), zeros, zeros, {}};
    std::vector<const int*> rows;
    rows.reserve(crystal.rows.size());
    for (const std::vector<int>& row : crystal.rows) rows.push_back(row.data());
    const Neighbourhoods atoms{crystal.sites.data(), lists_.n_centres, crystal.centres.data(),
                               crystal.counts.data(), rows.data()};
    Workspace workspace;
    const Request request =
        all(Precision::kDouble, expected_.forces.data(), expected_.energies.data());
    expected_.totals = potential.evaluate(atoms, request, workspace);
    potential.describe(atoms, expected_.grades.data(), nullptr, nullptr, workspace);
  }

  kokkos::DeviceKernel<Space> kernel_;
  OnDevice<Site> sites_;
  OnDevice<int> centres_, counts_, entries_, types_;
  OnDevice<double> scales_, forces_;
  kokkos::Lists lists_;
  Results expected_;
};

}  // namespace etn::alone
