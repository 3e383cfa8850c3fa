#include "share.h"

#include <algorithm>
#include <array>

#include "etn/error.h"

namespace etn::kokkos {
namespace {

// Numbers the marked sites in ascending order. It has a table only for the pages of sites that it
// has met, and those are few where atoms are sorted in space.
class Numbering {
 public:
  explicit Numbering(int n_sites) : place_(n_sites / kPage + 1, -1) {}

  void mark(unsigned site) {
    int& place = place_[site / kPage];
    if (place < 0) {
      place = static_cast<int>(pages_.size());
      pages_.emplace_back();
    }
    pages_[place][site % kPage] = 1;
  }

  // Ends the marking, and lists the marked sites.
  void finish(std::vector<int>& sites) {
    sites.clear();
    for (std::size_t page = 0; page < place_.size(); ++page) {
      for (unsigned k = 0; place_[page] >= 0 && k < kPage; ++k) {
        int& number = pages_[place_[page]][k];
        if (number == 0) continue;
        number = static_cast<int>(sites.size());
        sites.push_back(static_cast<int>(page * kPage + k));
      }
    }
  }

  int operator[](unsigned site) const { return pages_[place_[site / kPage]][site % kPage]; }

 private:
  static constexpr unsigned kPage = 256;
  std::vector<int> place_;
  std::vector<std::array<int, kPage>> pages_;
};

// Zeros in place of an output that is asked for.
double* stand_in(const double* output, std::vector<double>& memory, std::size_t size) {
  if (output == nullptr) return nullptr;
  memory.assign(size, 0.0);
  return memory.data();
}

template <std::size_t Width>
void add_rows(const std::vector<double>& source, const std::vector<int>& rows, std::size_t first,
              std::size_t last, double* target) {
  if (target == nullptr) return;
  for (std::size_t k = first; k < last; ++k) {
    for (std::size_t c = 0; c < Width; ++c) target[Width * rows[k] + c] += source[Width * k + c];
  }
}

template <class... T>
std::size_t capacities(const std::vector<T>&... vectors) {
  return ((vectors.capacity() * sizeof(T)) + ...);
}

}  // namespace

void Share::take(const Lists& lists, int begin, int end) {
  centres_.assign(lists.centres + begin, lists.centres + end);
  std::size_t n_entries = 0;
  for (const int i : centres_) n_entries += lists.counts[i];
  entries_.resize(n_entries);
  Numbering numbering(lists.n_sites);
  int* entry = entries_.data();
  for (const int i : centres_) {
    numbering.mark(i);
    const int* row = lists.entries + i * lists.site_stride;
    for (int k = 0, n = lists.counts[i]; k < n; ++k) {
      *entry = row[k * lists.entry_stride] & lists.mask;
      numbering.mark(*entry++);
    }
  }
  numbering.finish(origins_);

  for (int& j : entries_) j = numbering[j];
  counts_.resize(origins_.size());
  rows_.resize(origins_.size());
  entry = entries_.data();
  for (int& i : centres_) {
    const int count = lists.counts[i];
    i = numbering[i];
    counts_[i] = count;
    rows_[i] = entry;
    entry += count;
  }
}

Totals Share::evaluate(const Potential& potential, const Lists& lists, const Request& request) {
  Request own = request;
  own.forces = stand_in(request.forces, forces_, 3 * origins_.size());
  own.energies = stand_in(request.energies, scalars_, origins_.size());
  own.site_virials = stand_in(request.site_virials, virials_, 9 * origins_.size());
  gather(lists.sites);
  // Potential scales by species, and two types may be one species: so one call for each scale.
  const auto scale_of = [&](int i) { return lists.scales[lists.types[origins_[i]]]; };
  std::vector<double> scales;
  Totals totals;
  for (auto first = present_.begin(), last = first; first != present_.end(); first = last) {
    scales.assign(potential.model().n_species(), scale_of(*first));
    own.scales = scales.data();
    last =
        std::partition(first + 1, present_.end(), [&](int i) { return scale_of(i) == scales[0]; });
    try {
      add(totals, potential.evaluate(around(&*first, last - first), own, workspace_));
    } catch (const Overlap& overlap) {
      throw Overlap(origins_[overlap.first], origins_[overlap.second]);
    }
  }
  return totals;
}

void Share::add_to(const Request& request, int begin, int end) const {
  const auto position = [this](int site) {
    return std::lower_bound(origins_.begin(), origins_.end(), site) - origins_.begin();
  };
  const std::size_t first = position(begin);
  const std::size_t last = position(end);
  add_rows<3>(forces_, origins_, first, last, request.forces);
  add_rows<1>(scalars_, origins_, first, last, request.energies);
  add_rows<9>(virials_, origins_, first, last, request.site_virials);
}

void Share::grade(const Potential& potential, const Lists& lists, double* grades) {
  scalars_.resize(origins_.size());
  gather(lists.sites);
  try {
    potential.describe(around(present_.data(), present_.size()), scalars_.data(), nullptr, nullptr,
                       workspace_);
  } catch (const Overlap& overlap) {
    throw Overlap(origins_[overlap.first], origins_[overlap.second]);
  }
  for (const int i : present_) grades[origins_[i]] = scalars_[i];
}

std::size_t Share::bytes() const {
  return workspace_.bytes() + capacities(origins_, sites_, centres_, present_, counts_, rows_,
                                         entries_, forces_, scalars_, virials_);
}

void Share::gather(const Site* sites) {
  sites_.resize(origins_.size());
  for (std::size_t k = 0; k < origins_.size(); ++k) sites_[k] = sites[origins_[k]];
  present_.clear();
  for (const int i : centres_) {
    if (sites_[i].x != kAbsent) present_.push_back(i);
  }
}

Neighbourhoods Share::around(const int* centres, std::size_t n) const {
  return {sites_.data(), static_cast<int>(n), centres, counts_.data(), rows_.data()};
}

}  // namespace etn::kokkos
