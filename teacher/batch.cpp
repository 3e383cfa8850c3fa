#include "batch.h"

#include <algorithm>
#include <cmath>
#include <string>
#include <utility>

#include "etn/error.h"
#include "etn/math/harmonics.h"
#include "etn/structures.h"

namespace etn::teacher {
namespace {

constexpr double kIntervalsPerLength = kIntervals / kCutoff;
using Monic = scalar::Harmonics<kDegrees - 1, double>;

// What turns Monic into Bond::harmonics.
constexpr std::array<double, kHarmonics> kNorms = [] {
  std::array<double, kHarmonics> norms{};
  for (int l = 1; l < kDegrees; ++l) {
    for (int m = -l; m <= l; ++m) {
      norms[l * l + l + m - 1] = harmonic_norm(l, m) * wigner::square_root(4 * wigner::kPi);
    }
  }
  return norms;
}();

template <int B>
void append(Bonds<B>& bonds, double length, const Monic& monic) {
  const double place = length * kIntervalsPerLength;
  const unsigned interval = std::min<unsigned>(static_cast<unsigned>(place), kIntervals - 1);
  Bond<B> bond{interval, static_cast<float>(place - interval), {1.0F}};
  if constexpr (B > 0) {
    double values[kComponents<B>];
    monic.get<B>(values);
    for (int m = 0; m < kComponents<B>; ++m) {
      bond.harmonics[m] = static_cast<float>(kNorms[B * B - 1 + m] * values[m]);
    }
  }
  bonds.back() = bond;
  bonds.push_back({});
}

Vector between(const Site& from, const Site& to) {
  return {to.x - from.x, to.y - from.y, to.z - from.z};
}

[[noreturn]] void refuse_overlap(int first, int second) {
  throw Error("atoms " + std::to_string(std::min(first, second)) + " and " +
              std::to_string(std::max(first, second)) +
              " are on top of each other, less than 0.1 Angstrom apart");
}

}  // namespace

void Batch::add(int n, const double* positions, const int* kinds, const double* cell,
                const int* periodic) {
  const int offset = n_atoms();
  first_atom.push_back(offset + n);
  if (n == 0) return;
  std::vector<Image> images = make_images(n, positions, kinds, cell, periodic, kCutoff);
  // An atom's images come in the order of their shifts, so of two opposite ones, just one comes
  // after the atom. The sites keep that order in the place of their species.
  for (std::size_t k = 0; k < images.size(); ++k) images[k].site.species = static_cast<double>(k);
  const Bins bins(images, kCutoff);
  std::vector<int> place(n);
  for (const Image& image : images) {
    if (!image.original) continue;
    place[image.atom] = n_atoms();
    species.push_back(kinds[image.atom]);
    given.push_back(offset + image.atom);
  }

  std::vector<int> near(images.size() + 1);
  std::vector<std::pair<int, int>> found;  // partner and image
  for (const Image& centre : images) {
    if (!centre.original) continue;
    int n_near = 0;
    bins.around(centre.site, [&](int begin, int end) {
      for (int k = begin; k < end; ++k) {
        const Vector d = between(centre.site, images[k].site);
        near[n_near] = k;
        n_near += dot(d, d) < kCutoff * kCutoff ? 1 : 0;
      }
    });
    if (n_near > kMaxNeighbours) {
      throw Error("atom " + std::to_string(centre.atom) +
                  " has more neighbours than the limit of 50,000; are the lengths in Angstrom?");
    }
    found.clear();
    for (int k = 0; k < n_near; ++k) {
      const Image& image = images[near[k]];
      if (image.atom == centre.atom ? image.site.species > centre.site.species
                                    : place[image.atom] > place[centre.atom]) {
        found.emplace_back(place[image.atom], near[k]);
      }
    }
    std::sort(found.begin(), found.end());
    for (const auto& [partner, image] : found) {
      const Vector d = between(centre.site, images[image].site);
      if (dot(d, d) < kClosest * kClosest) refuse_overlap(centre.atom, images[image].atom);
      if (pairs.size() == first_pair.back() || pairs.back().partner != partner) {
        pairs.push_back({partner, 0});
      }
      ++pairs.back().n_bonds;
      vectors.push_back(d);
      const double length = std::sqrt(dot(d, d));
      const Monic monic(d[0] / length, d[1] / length, d[2] / length);
      std::apply([&](auto&... degree) { (append(degree, length, monic), ...); }, bonds);
    }
    first_pair.push_back(pairs.size());
    first_bond.push_back(vectors.size());
  }
}

Vector Batch::gradient(std::size_t bond, const BondSlopes& slopes) const {
  const Vector& d = vectors[bond];
  const double inverse = 1.0 / std::sqrt(dot(d, d));
  const Vector unit{d[0] * inverse, d[1] * inverse, d[2] * inverse};
  double weights[kHarmonics];
  for (int k = 0; k < kHarmonics; ++k) weights[k] = kNorms[k] * slopes.harmonics[k];
  const Monic monic(unit[0], unit[1], unit[2]);
  scalar::HarmonicGradient<kDegrees - 1, double> sum{};
  sum.add<1>(monic, weights);
  sum.add<2>(monic, weights + 3);
  sum.add<3>(monic, weights + 8);
  Vector result{};
  sum.finish(monic, result.data());
  const double along = slopes.t * kIntervalsPerLength - dot(result, unit) * inverse;
  for (int c = 0; c < 3; ++c) result[c] = result[c] * inverse + along * unit[c];
  return result;
}

}  // namespace etn::teacher
