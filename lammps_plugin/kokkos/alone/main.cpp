// Checks and times the device kernel on the shipped potentials, without LAMMPS, and prints a
// report. Usage: PROGRAM POTENTIALS_FOLDER STEPS ATOMS... The exit status is 0 if it agrees with
// the processor's kernel, 1 if not, and 2 after an error.
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <stdexcept>
#include <string>
#include <vector>

#include "trial.h"

namespace etn::alone {
namespace {

constexpr double kSkin = 1.0;  // Å
constexpr double kTolerances[] = {1e-9, 1e-4};
constexpr Precision kPrecisions[] = {Precision::kDouble, Precision::kMixed};

struct Subject {
  std::string name;
  Lattice lattice;
  std::vector<std::string> symbols;
};

// The crystals of report.py.
std::vector<Subject> subjects() {
  using Basis = decltype(Lattice::basis);
  const Basis bcc{{0, 0, 0}, {2, 2, 2}}, fcc{{0, 0, 0}, {0, 2, 2}, {2, 0, 2}, {2, 2, 0}};
  Basis diamond = fcc;
  for (const auto& x : fcc) diamond.push_back({x[0] + 1, x[1] + 1, x[2] + 1});
  const std::vector<std::string> alloy{"Nb", "Mo", "Ta", "W"};
  return {{"Mo", {bcc, 3.168}, {"Mo"}},    {"Cu", {fcc, 3.621}, {"Cu"}},
          {"Ni", {fcc, 3.508}, {"Ni"}},    {"Si", {diamond, 5.469}, {"Si"}},
          {"NbMoTaW", {bcc, 3.24}, alloy}, {"universal", {bcc, 3.24}, alloy}};
}

Potential load(const std::string& folder, const Subject& subject) {
  const std::string path = folder + "/" + subject.name + ".etn";
  const Model model = parse_model(read_file(path), path);
  std::vector<int> species;
  species.reserve(subject.symbols.size());
  for (const std::string& symbol : subject.symbols) species.push_back(model.species_of(symbol));
  return Potential(restricted(model, species));
}

int positive(const char* word) {
  constexpr long kMost = 10'000'000;
  char* end = nullptr;
  const long value = std::strtol(word, &end, 10);
  if (*end == '\0' && value > 0 && value <= kMost) return static_cast<int>(value);
  throw std::invalid_argument(std::string("'") + word + "' is no whole number from 1 to 10000000");
}

bool report(const std::string& folder, int n_steps, const std::vector<int>& sizes) {
  std::printf(
      "The device kernel alone, on %s. Times are in ns for each atom.\n\n"
      "| potential | atoms | double | mixed | %% of the time in double |\n|---|---|---|---|---|\n",
      Space::name());
  double differences[2] = {};
  for (const Subject& subject : subjects()) {
    const Potential potential = load(folder, subject);
    for (const int size : sizes) {
      const Model& model = potential.model();
      const Crystal crystal(subject.lattice, size, model.n_species(), model.cutoff + kSkin);
      Trial trial(potential, crystal);
      std::printf("| `%s.etn` | %zu |", subject.name.c_str(), crystal.centres.size());
      for (int k = 0; k < 2; ++k) {
        differences[k] = std::max(differences[k], trial.difference(kPrecisions[k]));
        std::printf(" %.1f |", trial.time(kPrecisions[k], n_steps));
      }
      for (const auto& [name, share] : trial.shares(Precision::kDouble, n_steps)) {
        std::printf(" %s %.0f", name.substr(name.find(':') + 1).c_str(), 100 * share);
      }
      std::printf(" |\n");
    }
  }
  const bool agrees = differences[0] <= kTolerances[0] && differences[1] <= kTolerances[1];
  std::printf(
      "\nLargest relative difference from the processor's kernel:\n"
      "- double: %.1e\n- mixed: %.1e\n\n%s\n",
      differences[0], differences[1], agrees ? "PASSED" : "FAILED");
  return agrees;
}

}  // namespace
}  // namespace etn::alone

int main(int argc, char** argv) {
  using etn::alone::positive;
  try {
    const Kokkos::ScopeGuard kokkos(argc, argv);
    if (argc < 4) throw std::invalid_argument("give a folder of potentials, steps and atoms");
    std::vector<int> sizes;
    for (int k = 3; k < argc; ++k) sizes.push_back(positive(argv[k]));
    return etn::alone::report(argv[1], positive(argv[2]), sizes) ? 0 : 1;
  } catch (const std::exception& error) {
    std::fprintf(stderr, "error: %s\n", error.what());
    return 2;
  }
}
