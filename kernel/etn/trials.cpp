#include "etn/trials.h"

#include <numeric>

#include "etn/error.h"

namespace etn {

Trials::Trials(const Potential& potential, const Structures& structures)
    : potential_(potential),
      structures_(structures),
      lists_(structures_),
      images_(structures.n_atoms()),
      energies_(structures.n_sites()),
      listed_(structures.n_sites()),
      tried_energies_(structures.n_sites()) {
  structures.check(potential.model());
  for (int site = 0; site < structures.n_sites(); ++site) {
    images_[structures.atom_of(site)].push_back(site);
  }
  for (int atom = 0; atom < structures.n_atoms(); ++atom) {
    species_.push_back(tried_species(atom));
    list_centre(atom);
  }
  evaluate_centres();
  accept();
}

double Trials::attempt(int n, const int* atoms, const int* species) {
  for (int k = 0; k < n; ++k) {
    if (atoms[k] < 0 || atoms[k] >= structures_.n_atoms() || species[k] < 0 ||
        species[k] >= potential_.model().n_species()) {
      throw Error("a trial names an atom or a species that does not exist");
    }
  }
  for (const int atom : changed_) set_species(atom, species_[atom]);
  for (const int site : centres_) listed_[site] = 0;
  centres_.clear();
  changed_.assign(atoms, atoms + n);
  for (int k = 0; k < n; ++k) {
    set_species(atoms[k], species[k]);
    list_centre(atoms[k]);
    const int* const neighbours = structures_.neighbours(atoms[k]);
    for (int j = 0; j < structures_.count(atoms[k]); ++j) {
      list_centre(structures_.atom_of(neighbours[j]));
    }
  }
  if (!potential_.model().is_local()) {
    for (int atom = 0; atom < structures_.n_atoms(); ++atom) list_centre(atom);
  }
  evaluate_centres();
  double change = 0.0;
  for (const int site : centres_) change += tried_energies_[site] - energies_[site];
  return change;
}

void Trials::accept() {
  for (const int atom : changed_) species_[atom] = tried_species(atom);
  for (const int site : centres_) energies_[site] = tried_energies_[site];
}

double Trials::energy() const { return std::accumulate(energies_.begin(), energies_.end(), 0.0); }

void Trials::set_species(int atom, int species) {
  for (const int index : images_[atom]) {
    Site site = structures_.site(index);
    site.species = species;
    structures_.set_site(index, site);
  }
}

int Trials::tried_species(int atom) const {
  return static_cast<int>(structures_.site(structures_.site_of(atom)).species);
}

void Trials::list_centre(int atom) {
  const int site = structures_.site_of(atom);
  if (listed_[site] == 0) centres_.push_back(site);
  listed_[site] = 1;
}

void Trials::evaluate_centres() {
  for (const int site : centres_) tried_energies_[site] = 0.0;
  Neighbourhoods atoms = lists_.view;
  atoms.n_centres = static_cast<int>(centres_.size());
  atoms.centres = centres_.data();
  Request request;
  request.energies = tried_energies_.data();
  potential_.evaluate(atoms, request, workspace_);
}

}  // namespace etn
