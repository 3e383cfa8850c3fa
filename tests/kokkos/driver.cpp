// Runs the plain, the host and the device kernel on one system, without LAMMPS, and prints their
// results as JSON. It needs a host back end. Usage: driver MODEL < SYSTEM, with these numbers:
//   chunk size, shares, transposed lists, count lone-atom energies, mixed precision;
//   a scale for each species;
//   sites, then x y z species for each; centres, then site, count and entries for each.
#include <Kokkos_Core.hpp>
#include <algorithm>
#include <iostream>
#include <vector>

#include "device_kernel.h"
#include "etn/error.h"
#include "host_kernel.h"

namespace {

using etn::kokkos::Lists;
constexpr int kMask = (1 << 29) - 1;

template <class T>
T next() {
  T value{};
  std::cin >> value;
  return value;
}

struct System {
  System() : sites(next<int>()), counts(sites.size()), rows(sites.size()) {
    for (etn::Site& site : sites) {
      std::cin >> site.x >> site.y >> site.z >> site.species;
      types.push_back(static_cast<int>(site.species));
    }
    centres.resize(next<int>());
    for (int& i : centres) {
      std::cin >> i;
      std::cin >> counts[i];
      for (int k = 0; k < counts[i]; ++k) rows[i].push_back(next<int>());
    }
  }

  Lists lists(bool transposed, const double* scales) {
    const int n = static_cast<int>(sites.size());
    int width = 1;
    for (const int count : counts) width = std::max(width, count);
    entries.assign(static_cast<std::size_t>(n) * width, -1);
    const int site_stride = transposed ? 1 : width;
    const int entry_stride = transposed ? n : 1;
    for (const int i : centres) {
      for (int k = 0; k < counts[i]; ++k) entries[i * site_stride + k * entry_stride] = rows[i][k];
    }
    return {sites.data(),
            n,
            static_cast<int>(centres.size()),
            centres.data(),
            counts.data(),
            entries.data(),
            site_stride,
            entry_stride,
            kMask,
            types.data(),
            scales};
  }

  std::vector<etn::Site> sites;
  std::vector<int> counts;
  std::vector<std::vector<int>> rows;
  std::vector<int> types;
  std::vector<int> centres;
  std::vector<int> entries;
};

// Potential with the interface of the other two.
struct PlainKernel {
  PlainKernel(const etn::Potential& potential, const System& system) : potential(potential) {
    for (const std::vector<int>& row : system.rows) rows.push_back(row.data());
  }
  etn::Neighbourhoods atoms(const Lists& lists) const {
    return {lists.sites, lists.n_centres, lists.centres, lists.counts, rows.data(), kMask};
  }
  etn::Totals evaluate(const Lists& lists, const etn::Request& request) {
    return potential.evaluate(atoms(lists), request, workspace);
  }
  void grade(const Lists& lists, double* grades) {
    potential.describe(atoms(lists), grades, nullptr, nullptr, workspace);
  }

  const etn::Potential& potential;
  std::vector<const int*> rows;
  etn::Workspace workspace;
};

void print(const char* name, const std::vector<double>& values) {
  std::cout << '"' << name << "\": [";
  for (std::size_t k = 0; k < values.size(); ++k) std::cout << (k > 0 ? "," : "") << values[k];
  std::cout << "], ";
}

// Evaluates twice into the same outputs, which shows both stale scratch and outputs overwritten.
template <class Kernel>
void report(Kernel& kernel, const Lists& lists, etn::Request request, bool graded) {
  const std::size_t n = lists.n_sites;
  std::vector<double> forces(3 * n), energies(n), site_virials(9 * n), grades(n);
  request.virial = true;
  request.forces = forces.data();
  request.energies = energies.data();
  request.site_virials = site_virials.data();
  try {
    kernel.evaluate(lists, request);
    if (graded) kernel.grade(lists, grades.data());
    const etn::Totals totals = kernel.evaluate(lists, request);
    std::vector<double> virial;
    for (const auto& row : totals.virial) virial.insert(virial.end(), row, row + 3);
    std::cout << "{";
    print("twice_forces", forces);
    print("twice_energies", energies);
    print("twice_site_virials", site_virials);
    print("grades", grades);
    print("virial", virial);
    std::cout << "\"energy\": " << totals.energy << "}\n";
  } catch (const etn::Overlap& overlap) {
    std::cout << "{\"overlap\": [" << overlap.first << "," << overlap.second << "]}\n";
  }
}

}  // namespace

int main(int argc, char** argv) {
  const Kokkos::ScopeGuard kokkos(argc, argv);
  if (argc != 2) return 2;
  const etn::Potential potential(etn::parse_model(etn::read_file(argv[1]), argv[1]));
  const int chunk_size = next<int>();
  const int n_shares = next<int>();
  const bool transposed = next<bool>();
  etn::Request request;
  request.lone_energy = next<bool>();
  request.precision = next<bool>() ? etn::Precision::kMixed : etn::Precision::kDouble;
  std::vector<double> scales(potential.model().n_species());
  for (double& scale : scales) std::cin >> scale;
  request.scales = scales.data();
  System system;
  if (!std::cin) return 2;
  const Lists lists = system.lists(transposed, scales.data());
  const bool graded = !potential.model().grade.empty();

  std::cout.precision(17);
  PlainKernel plain(potential, system);
  report(plain, lists, request, graded);
  etn::kokkos::HostKernel host(potential, n_shares);
  host.prepare(lists);
  report(host, lists, request, graded);
  etn::kokkos::DeviceKernel<Kokkos::DefaultHostExecutionSpace> device(potential, chunk_size);
  report(device, lists, request, graded);
}
