#include "site_energy_cache.h"

namespace etn {

void SiteEnergyCache::start(const System& system, int n_sites) {
  system_ = system;
  sites_.assign(system.atoms.sites, system.atoms.sites + n_sites);
  types_.assign(system.types, system.types + n_sites);
  energies_.resize(n_sites);
  known_.assign(n_sites, 0);
  last_.site = -1;
}

double SiteEnergyCache::energy(int site) {
  const int* const now = system_.types;
  const int* const seen = types_.data();
  if (last_.site >= 0 && now[last_.site] != seen[last_.site]) notice_change(last_.site);
  if (now[site] != seen[site]) notice_change(site);
  const int* const list = system_.atoms.lists[site];
  const int mask = system_.atoms.mask;
  for (int k = 0, n = system_.atoms.counts[site]; k < n; ++k) {
    const int j = list[k] & mask;
    if (now[j] != seen[j]) notice_change(j);
  }
  if (known_[site] == 0) evaluate_around(site);
  return energies_[site];
}

void SiteEnergyCache::notice_change(int site) {
  const int type = system_.types[site];
  const bool undone = site == last_.site && type == last_.old_type;
  const Change before = std::exchange(last_, {site, types_[site], {}});
  types_[site] = type;
  Site& changed = sites_[site];
  changed.species = system_.species[type];

  // The margin keeps rounding from hiding a bond that the kernel counts.
  const double reach = system_.potential->model().cutoff * (1.0 + 1e-9);
  forget(site);
  for (int k = 0; k < system_.atoms.counts[site]; ++k) {
    const int j = system_.atoms.lists[site][k] & system_.atoms.mask;
    const double d[] = {sites_[j].x - changed.x, sites_[j].y - changed.y, sites_[j].z - changed.z};
    if (d[0] * d[0] + d[1] * d[1] + d[2] * d[2] < reach * reach) forget(j);
  }
  if (!undone) return;
  for (const auto& [j, energy] : before.old_energies) {
    energies_[j] = energy;
    known_[j] = 1;
  }
}

void SiteEnergyCache::forget(int site) {
  if (known_[site] != 0) last_.old_energies.emplace_back(site, energies_[site]);
  known_[site] = 0;
}

void SiteEnergyCache::evaluate_around(int site) {
  centres_.assign(1, site);
  for (int k = 0; k < system_.atoms.counts[site]; ++k) {
    const int j = system_.atoms.lists[site][k] & system_.atoms.mask;
    if (known_[j] == 0) centres_.push_back(j);
  }
  for (const int j : centres_) energies_[j] = 0.0;
  Neighbourhoods atoms = system_.atoms;
  atoms.sites = sites_.data();
  atoms.n_centres = static_cast<int>(centres_.size());
  atoms.centres = centres_.data();
  Request request;
  request.precision = system_.request.precision;
  request.lone_energy = system_.request.lone_energy;
  request.energies = energies_.data();
  system_.potential->evaluate(atoms, request, workspace_);
  for (const int j : centres_) known_[j] = 1;
}

std::size_t SiteEnergyCache::bytes() const {
  return sites_.capacity() * (sizeof(Site) + sizeof(int) + sizeof(double) + sizeof(char)) +
         workspace_.bytes();
}

}  // namespace etn
