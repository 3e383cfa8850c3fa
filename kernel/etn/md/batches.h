// Cuts neighbour lists down to the cutoff, and deals the centres into batches: one atom per lane,
// one species per batch.
#pragma once

#include "etn/simd/intrinsics.h"

namespace etn::ETN_TARGET {

// Bonds are worked on in tiles of this many per lane.
constexpr int kTile = 2;

// Spare lanes repeat the first atom, with no neighbours. Every list is padded to `n_bonds` with
// its own centre.
template <int Width>
struct Batch {
  int species;
  int n_atoms;
  int n_bonds;  // per lane, a multiple of kTile
  int sites[Width];
  int counts[Width];
  const int* neighbours[Width];
};

// Writes the neighbours of `site` that are inside the cutoff, and returns their number.
inline int filter(const Neighbourhoods& atoms, int site, double cutoff_squared, int* out) {
  constexpr int kStep = kWidth<Doubles>;
  const Site* const sites = atoms.sites;
  const Site centre = sites[site];
  const int mask = atoms.mask;
  const int* const list = atoms.lists[site];
  const int n = atoms.counts[site];
  int count = 0;
  if (n < kStep) {
    for (int k = 0; k < n; ++k) {
      const Site& other = sites[list[k] & mask];
      const double d[] = {other.x - centre.x, other.y - centre.y, other.z - centre.z};
      if (d[0] * d[0] + d[1] * d[1] + d[2] * d[2] < cutoff_squared) out[count++] = list[k] & mask;
    }
    return count;
  }
  Doubles lanes{};
  ETN_UNROLL
  for (int lane = 0; lane < kStep; ++lane) lanes[lane] = lane;
  Doubles limit = splat<Doubles>(cutoff_squared);
  for (int k = 0; k < n; k += kStep) {
    if (k > n - kStep) {  // the last vector steps back, and skips the lanes already seen
      limit = lanes < static_cast<double>(k - (n - kStep)) ? Doubles{} : limit;
      k = n - kStep;
    }
    const Site* others[kStep];
    ETN_UNROLL
    for (int lane = 0; lane < kStep; ++lane) {
      others[lane] = sites + static_cast<unsigned>(list[k + lane] & mask);
    }
    Doubles r[4];
    gather_sites(others, r);
    const Doubles d[] = {r[0] - centre.x, r[1] - centre.y, r[2] - centre.z};
    count +=
        keep_below(list + k, mask, d[0] * d[0] + d[1] * d[1] + d[2] * d[2], limit, out + count);
  }
  return count;
}

// Centres are taken in groups, in the caller's order, which keeps their neighbours in the cache.
// Those that do not fill a batch wait for the next group.
template <int Width>
class Batches {
 public:
  Batches(const Model& model, const Neighbourhoods& atoms, Workspace& workspace)
      : atoms_(atoms),
        workspace_(workspace),
        centres_(workspace.centres),
        cutoff_squared_(model.cutoff * model.cutoff),
        group_size_(kGroupBase + kGroupPerSpecies * model.n_species()) {
    centres_.clear();
  }

  bool next(Batch<Width>& batch) {
    while (true) {
      const int n_centres = static_cast<int>(centres_.size());
      if (position_ == n_centres) {
        if (taken_ == atoms_.n_centres) return false;
        start_group();
        continue;
      }
      const int first = position_++;
      while (position_ < std::min(n_centres, first + Width) &&
             centres_[position_].species == centres_[first].species) {
        ++position_;
      }
      if (position_ - first == Width || taken_ == atoms_.n_centres) {
        fill(batch, &centres_[first], position_ - first);
        return true;
      }
      for (int k = first; k < position_; ++k) centres_[waiting_++] = centres_[k];
    }
  }

 private:
  // A group must hold many atoms of each species, or sorting finds no equal counts.
  static constexpr int kGroupBase = 96;
  static constexpr int kGroupPerSpecies = 32;

  void start_group() {
    centres_.resize(waiting_);
    const int end = std::min(atoms_.n_centres, taken_ + group_size_);
    for (; taken_ < end; ++taken_) {
      const int site = atoms_.centres[taken_];
      centres_.push_back({site, static_cast<int>(atoms_.sites[site].species), 0, nullptr});
    }
    std::size_t stride = 0;
    for (const Centre& centre : centres_) {
      stride = std::max<std::size_t>(stride, atoms_.counts[centre.site]);
    }
    stride += kWidth<Doubles> + kTile;
    int* list = reserve<int>(workspace_.lists, stride * centres_.size());
    for (Centre& centre : centres_) {
      centre.neighbours = list;
      centre.count = filter(atoms_, centre.site, cutoff_squared_, list);
      list += stride;
    }
    workspace_.sort_centres();
    position_ = waiting_ = 0;
  }

  static void fill(Batch<Width>& batch, const Centre* centres, int n) {
    batch.species = centres[0].species;
    batch.n_atoms = n;
    batch.n_bonds = (centres[n - 1].count + kTile - 1) / kTile * kTile;
    for (int lane = 0; lane < Width; ++lane) {
      const Centre& centre = centres[lane < n ? lane : 0];
      batch.sites[lane] = centre.site;
      batch.counts[lane] = lane < n ? centre.count : 0;
      batch.neighbours[lane] = centre.neighbours;
      for (int k = centre.count; k < batch.n_bonds; ++k) centre.neighbours[k] = centre.site;
    }
  }

  const Neighbourhoods& atoms_;
  Workspace& workspace_;
  std::vector<Centre>& centres_;
  double cutoff_squared_;
  int group_size_;
  int taken_ = 0;
  int position_ = 0;
  int waiting_ = 0;
};

}  // namespace etn::ETN_TARGET
