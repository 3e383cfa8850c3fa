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
  int n_inner;  // likewise: no later bond is inside the cutoff of a second shell
  int sites[Width];
  int counts[Width];
  const int* neighbours[Width];
};

// Cuts the list of a centre down to the cutoff. With a second shell, the neighbours inside its
// cutoff are put first.
class ListCutter {
 public:
  ListCutter(const Plan& plan, const Neighbourhoods& atoms)
      : atoms_(atoms),
        split_(plan.shells.size() > 1),
        outer_squared_(plan.shells.front().cutoff * plan.shells.front().cutoff),
        inner_squared_(plan.shells.back().cutoff * plan.shells.back().cutoff) {}

  // Both centre.neighbours and `spare` need room for the whole list and one more vector.
  void cut(Centre& centre, int* spare) const {
    split_ ? cut<true>(centre, spare) : cut<false>(centre, spare);
  }

 private:
  static constexpr int kStep = kWidth<Doubles>;
  static constexpr int kRun = 64;

  template <bool Split>
  void cut(Centre& centre, int* outer) const {
    const Site* const sites = atoms_.sites;
    const Site origin = sites[centre.site];
    const int mask = atoms_.mask;
    const int* list = atoms_.lists[centre.site];
    int n = atoms_.counts[centre.site];
    unsigned wanted = (1U << kStep) - 1;  // a bit for each lane
    int padded[kStep];
    if (n < kStep) {
      for (int k = 0; k < kStep; ++k) padded[k] = k < n ? list[k] : centre.site;
      wanted >>= kStep - n;
      list = padded;
      n = kStep;
    }
    const Doubles inner_limit = splat<Doubles>(inner_squared_);
    const Doubles outer_limit = splat<Doubles>(outer_squared_);
    int* const inner = centre.neighbours;
    int n_inner = 0;
    int n_outer = 0;
    // Where an entry is stored depends on all comparisons before it. So a run of them is made
    // first, and no load of a site has to wait for such a store.
    for (int first = 0; first < n; first += kRun * kStep) {
      const int end = std::min(n, first + kRun * kStep);
      unsigned inside[kRun], within[kRun];
      for (int k = first, run = 0; k < end; k += kStep, ++run) {
        const Doubles squared =
            squared_distances(sites, mask, origin, list + std::min(k, n - kStep));
        inside[run] = lanes_below(squared, inner_limit);
        if constexpr (Split) within[run] = lanes_below(squared, outer_limit);
      }
      for (int k = first, run = 0; k < end; k += kStep, ++run) {
        if (k > n - kStep) {  // the last vector steps back, and skips the lanes already seen
          wanted &= wanted << (k - (n - kStep));
          k = n - kStep;
        }
        n_inner += keep(list + k, mask, inside[run] & wanted, inner + n_inner);
        if constexpr (Split) {
          n_outer += keep(list + k, mask, within[run] & ~inside[run] & wanted, outer + n_outer);
        }
      }
    }
    if constexpr (Split) std::copy_n(outer, n_outer, inner + n_inner);
    centre.n_inner = Split ? n_inner : 0;
    centre.count = n_inner + n_outer;
  }

  static ETN_INLINE Doubles squared_distances(const Site* sites, int mask, const Site& origin,
                                              const int* entries) {
    const Site* others[kStep];
    ETN_UNROLL
    for (int lane = 0; lane < kStep; ++lane) {
      others[lane] = sites + static_cast<unsigned>(entries[lane] & mask);
    }
    Doubles r[4];
    gather_sites(others, r);
    const Doubles d[] = {r[0] - origin.x, r[1] - origin.y, r[2] - origin.z};
    return d[0] * d[0] + d[1] * d[1] + d[2] * d[2];
  }

  const Neighbourhoods& atoms_;
  bool split_;
  double outer_squared_;
  double inner_squared_;  // the same, if there is one shell
};

// Centres are taken in groups, in the caller's order, which keeps their neighbours in the cache.
// Those that do not fill a batch wait for the next group.
template <int Width>
class Batches {
 public:
  Batches(const Plan& plan, const Neighbourhoods& atoms, Workspace& workspace)
      : atoms_(atoms),
        workspace_(workspace),
        centres_(workspace.centres),
        cutter_(plan, atoms),
        group_size_(kGroupBase + kGroupPerSpecies * plan.n_species) {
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

  // Whether next() would leave the lists of the batches before it as they are.
  bool keeps_lists() const {
    const int last = position_ + Width - 1;
    return last < static_cast<int>(centres_.size()) &&
           centres_[last].species == centres_[position_].species;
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
    int* const spare = reserve<int>(workspace_.lists, stride * (centres_.size() + 1));
    int* list = spare + stride;
    for (Centre& centre : centres_) {
      centre.neighbours = list;
      cutter_.cut(centre, spare);
      list += stride;
    }
    workspace_.sort_centres();
    position_ = waiting_ = 0;
  }

  static void fill(Batch<Width>& batch, const Centre* centres, int n) {
    batch.species = centres[0].species;
    batch.n_atoms = n;
    int most = 0;
    for (int lane = 0; lane < n; ++lane) most = std::max(most, centres[lane].count);
    batch.n_bonds = (most + kTile - 1) / kTile * kTile;
    batch.n_inner = (centres[n - 1].n_inner + kTile - 1) / kTile * kTile;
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
  ListCutter cutter_;
  int group_size_;
  int taken_ = 0;
  int position_ = 0;
  int waiting_ = 0;
};

}  // namespace etn::ETN_TARGET
