#include "etn/structures.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <string>

#include "etn/error.h"
#include "etn/images.h"
#include "etn/math/common.h"

namespace etn {
namespace {

double distance_squared(const Site& a, const Site& b) {
  return (a.x - b.x) * (a.x - b.x) + (a.y - b.y) * (a.y - b.y) + (a.z - b.z) * (a.z - b.z);
}

// Lists of one structure; its sites are numbered from `offset`.
struct Search {
  Search(const std::vector<Image>& images, const Bins& bins, int n, int offset, double cutoff)
      : site_of(n), count(n), first(n) {
    for (const Image& image : images) sites.push_back(image.site);
    std::vector<int> found(images.size() + 1);
    for (int i = 0; i < static_cast<int>(images.size()); ++i) {
      if (!images[i].original) continue;
      const Site centre = sites[i];
      int n_found = 0;
      bins.around(centre, [&](int begin, int end) {
        for (int j = begin; j < end; ++j) {
          found[n_found] = j;
          n_found += distance_squared(centre, sites[j]) < cutoff * cutoff ? 1 : 0;
        }
      });
      const int atom = images[i].atom;
      site_of[atom] = offset + i;
      first[atom] = neighbours.size();
      count[atom] = n_found - 1;
      for (int k = 0; k < n_found; ++k) {
        const int j = found[k];
        if (j == i) continue;
        if (distance_squared(centre, sites[j]) < 2 * kSameSpot * kSameSpot) {
          const auto [low, high] = std::minmax(atom, images[j].atom);
          throw Error("atoms " + std::to_string(low) + " and " + std::to_string(high) +
                      " are on the same spot");
        }
        neighbours.push_back(offset + j);
      }
      if (count[atom] > kMaxNeighbours) {
        throw Error("atom " + std::to_string(atom) +
                    " has more neighbours than the limit of 50,000; are the lengths in Angstrom?");
      }
    }
  }

  std::vector<Site> sites;
  std::vector<int> site_of;
  std::vector<int> count;
  std::vector<std::size_t> first;
  std::vector<int> neighbours;
};

template <class T>
void append(std::vector<T>& target, std::vector<T>& source) {
  if (target.empty()) {
    target.swap(source);
  } else {
    target.insert(target.end(), source.begin(), source.end());
  }
}

}  // namespace

SiteLists::SiteLists(const Structures& all)
    : view(all.rows()), counts_(all.n_sites()), lists_(all.n_sites()) {
  for (int atom = 0; atom < all.n_atoms(); ++atom) {
    counts_[all.site_of(atom)] = all.count(atom);
    lists_[all.site_of(atom)] = all.neighbours(atom);
  }
  centres_.reserve(all.n_atoms());
  for (int site = 0; site < all.n_sites(); ++site) {  // in the order in which their lists lie
    if (all.site_of(all.atom_of(site)) == site) centres_.push_back(site);
  }
  view.n_centres = all.n_atoms();
  view.centres = centres_.data();
  view.counts = counts_.data();
  view.lists = lists_.data();
}

Neighbourhoods Structures::rows() const {
  Neighbourhoods atoms;
  atoms.sites = sites_.data();
  atoms.n_rows = n_atoms();
  atoms.rows = atom_of_.data();
  atoms.inputs = inputs_.data();
  atoms.structures = structure_of_.data();
  return atoms;
}

void Structures::add(int n, const double* positions, const int* species, const double* cell,
                     const int* periodic, const double* inputs) {
  std::vector<Image> images;
  if (n > 0) images = make_images(n, positions, species, cell, periodic, cutoff_);
  const Bins bins(images, cutoff_);
  Search search(images, bins, n, first_site_.back(), cutoff_);

  for (int atom = 0; atom < n; ++atom) {
    if (species[atom] < 0) throw Error("a species index is negative");
    n_species_ = std::max(n_species_, species[atom] + 1);
  }
  for (const Image& image : images) atom_of_.push_back(n_atoms() + image.atom);
  for (const std::size_t first : search.first) first_neighbour_.push_back(n_bonds() + first);
  structure_of_.insert(structure_of_.end(), n, n_structures());
  for (const int count : search.count) first_bond_.push_back(first_bond_.back() + count);
  inputs_.insert(inputs_.end(), inputs, inputs + static_cast<std::size_t>(n) * input_width_);
  append(sites_, search.sites);
  append(site_of_, search.site_of);
  append(count_, search.count);
  append(neighbours_, search.neighbours);
  boxes_.emplace_back(cell, periodic);
  first_site_.push_back(static_cast<int>(sites_.size()));
}

void Structures::shrink_to_fit() {
  sites_.shrink_to_fit();
  atom_of_.shrink_to_fit();
  neighbours_.shrink_to_fit();
}

void Structures::check(const Model& model) const {
  if (model.cutoff != cutoff_ || n_species_ > model.n_species() ||
      (!model.inputs.empty() && model.inputs.width() != input_width_)) {
    throw Error(model.source +
                ": the structures were prepared for another cutoff, other elements or inputs");
  }
}

void Structures::sum_images(const std::vector<double>& by_site, std::size_t width,
                            double* by_atom) const {
  if (by_atom == nullptr) return;
  std::fill_n(by_atom, width * n_atoms(), 0.0);
  for (std::size_t site = 0; site < sites_.size(); ++site) {
    double* sums = by_atom + width * atom_of_[site];
    for (std::size_t k = 0; k < width; ++k) sums[k] += by_site[width * site + k];
  }
}

void Structures::evaluate(const Potential& potential, Precision precision,
                          const Outputs& outputs) const {
  check(potential.model());
  Workspace workspace;
  evaluate(potential, precision, outputs, SiteLists(*this), workspace);
}

void Structures::evaluate(const Potential& potential, Precision precision, const Outputs& outputs,
                          const SiteLists& lists, Workspace& workspace) const {
  const bool derivatives = outputs.forces != nullptr || outputs.virials != nullptr ||
                           outputs.site_virials != nullptr || outputs.input_derivatives != nullptr;
  std::vector<double> forces(derivatives ? 3 * sites_.size() : 0);
  std::vector<double> energies(sites_.size());
  std::vector<double> site_virials(outputs.site_virials != nullptr ? 9 * sites_.size() : 0);
  Request request;
  request.precision = precision;
  request.forces = derivatives ? forces.data() : nullptr;
  request.energies = energies.data();
  request.site_virials = outputs.site_virials != nullptr ? site_virials.data() : nullptr;
  request.input_derivatives = outputs.input_derivatives;
  if (outputs.input_derivatives != nullptr)
    std::fill_n(outputs.input_derivatives, inputs_.size(), 0.0);
  potential.evaluate(lists.view, request, workspace);

  if (outputs.energies != nullptr) std::fill_n(outputs.energies, n_structures(), 0.0);
  for (int atom = 0; atom < n_atoms(); ++atom) {
    const double energy = energies[site_of(atom)];
    if (outputs.energies != nullptr) outputs.energies[structure_of(atom)] += energy;
    if (outputs.site_energies != nullptr) outputs.site_energies[atom] = energy;
  }
  sum_images(forces, 3, outputs.forces);
  sum_images(site_virials, 9, outputs.site_virials);
  for (int index = 0; outputs.virials != nullptr && index < n_structures(); ++index) {
    double virial[9] = {};
    for (int k = first_site_[index]; k < first_site_[index + 1]; ++k) {
      const Site& origin = sites_[first_site_[index]];
      const double r[] = {sites_[k].x - origin.x, sites_[k].y - origin.y, sites_[k].z - origin.z};
      ETN_UNROLL
      for (int c = 0; c < 9; ++c) virial[c] += r[c / 3] * forces[3 * k + c % 3];
    }
    std::copy_n(virial, 9, outputs.virials + 9 * index);
  }
  if (potential.has_far_terms()) add_far_terms(potential.model(), outputs);
}

void Structures::add_far_terms(const Model& model, const Outputs& outputs) const {
  if (outputs.site_virials != nullptr) {
    throw Error(model.source + ": only LAMMPS gives the stress of each atom for a model with " +
                "charges or dispersion");
  }
  const auto add = [](const auto& values, double* out, std::size_t offset) {
    for (std::size_t k = 0; out != nullptr && k < values.size(); ++k) out[offset + k] += values[k];
  };
  int next = 0;
  for (int index = 0; index < n_structures(); ++index) {
    const std::size_t first = next;
    std::vector<Site> atoms;
    while (next < n_atoms() && structure_of(next) == index) atoms.push_back(site(site_of(next++)));
    const FarSums sums = far_sums(model, atoms, boxes_[index]);
    const double energy = std::accumulate(sums.energies.begin(), sums.energies.end(), 0.0);
    add(std::array{energy}, outputs.energies, index);
    add(sums.energies, outputs.site_energies, first);
    add(sums.forces, outputs.forces, 3 * first);
    for (int a = 0; a < 3; ++a) add(sums.virial[a], outputs.virials, 9 * index + 3 * a);
  }
}

void Structures::describe(const Potential& potential, double* grades, double* descriptors) const {
  check(potential.model());
  std::vector<double> by_site(grades != nullptr ? sites_.size() : 0);
  Workspace workspace;
  potential.describe(SiteLists(*this).view, grades != nullptr ? by_site.data() : nullptr,
                     descriptors, atom_of_.data(), workspace);
  for (int atom = 0; grades != nullptr && atom < n_atoms(); ++atom) {
    grades[atom] = by_site[site_of(atom)];
  }
}

void Structures::bonds(int* centre_atoms, int* neighbour_atoms, double* lengths) const {
  for (int atom = 0; atom < n_atoms(); ++atom) {
    for (int k = 0; k < count(atom); ++k) {
      const int j = neighbours(atom)[k];
      *centre_atoms++ = atom;
      *neighbour_atoms++ = atom_of(j);
      *lengths++ = std::sqrt(distance_squared(sites_[site_of(atom)], sites_[j]));
    }
  }
}

}  // namespace etn
