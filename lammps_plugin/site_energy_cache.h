// Single site energies for Monte Carlo, while positions are fixed and atom types change.
#pragma once

#include <cstddef>
#include <utility>
#include <vector>

#include "etn/potential.h"

namespace etn {

// The caller asks for one site at a time and does not say what has changed, so each question
// compares the types around the site with those that the cache has seen. A miss evaluates the
// site's neighbours too: they are asked for next, and fill the vector lanes.
class SiteEnergyCache {
 public:
  // The arrays must stay valid until the next start().
  struct System {
    const Potential* potential = nullptr;
    Request request;       // its outputs and scales are not used
    Neighbourhoods atoms;  // with a list for every site, ghosts included; `centres` is not used
    const int* types = nullptr;    // by site; the caller may change them between questions
    const int* species = nullptr;  // by type
  };

  // Forgets all energies. `system.atoms.sites` is copied, for `n_sites` sites.
  void start(const System& system, int n_sites);

  // The energy of a site, for the types as they are now. Throws Overlap.
  double energy(int site);

  std::size_t bytes() const;

 private:
  void notice_change(int site);
  void forget(int site);
  void evaluate_around(int site);

  System system_;
  std::vector<Site> sites_;
  std::vector<int> types_;  // those that sites_ and energies_ are for
  std::vector<double> energies_;
  std::vector<char> known_;
  std::vector<int> centres_;
  Workspace workspace_;

  // The last change. Most trials are rejected, which makes the energies before it valid again.
  struct Change {
    int site = -1;
    int old_type = 0;
    std::vector<std::pair<int, double>> old_energies;
  } last_;
};

}  // namespace etn
