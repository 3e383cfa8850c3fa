// Monte Carlo on fixed positions: how the energy changes when a few atoms change their species.
#pragma once

#include <vector>

#include "etn/structures.h"

namespace etn {

// Evaluates only the changed atoms and their neighbours, unless the model has messages or pools.
class Trials {
 public:
  // Copies both. Throws Error unless the structures suit the model.
  Trials(const Potential& potential, const Structures& structures);
  Trials(const Trials&) = delete;  // its lists point into its structures
  Trials& operator=(const Trials&) = delete;

  // The change of the energy if atoms[k] had species[k], for each k below n. Throws Error for a
  // number out of range.
  double attempt(int n, const int* atoms, const int* species);

  // Makes the last attempt the state.
  void accept();

  // Of the state.
  double energy() const;

 private:
  void set_species(int atom, int species);
  int tried_species(int atom) const;
  void list_centre(int atom);
  void evaluate_centres();

  const Potential potential_;
  Structures structures_;
  const SiteLists lists_;
  std::vector<std::vector<int>> images_;  // by atom: all its sites
  std::vector<int> species_;              // by atom
  std::vector<double> energies_;          // by site
  Workspace workspace_;

  // Of the last attempt:
  std::vector<int> changed_;            // atoms, whose sites still have the species that was tried
  std::vector<int> centres_;            // sites
  std::vector<char> listed_;            // by site: whether it is among the centres
  std::vector<double> tried_energies_;  // by site
};

}  // namespace etn
