// The shape of the network, and its paths. The path (a, b, c) multiplies a neighbour's features of
// degree a by the bond's harmonics of degree b, and gives degree c. Each channel stays apart.
#pragma once

#include "etn/wigner.h"

namespace etn::teacher {

constexpr double kCutoff = 6.0;
constexpr int kDegrees = 4;  // l = 0 to 3
// The radial functions are cubics on this many intervals, which costs about as much accuracy as
// single precision does. It is odd so that their tables start in different sets of the cache.
constexpr int kIntervals = 191;

constexpr int components(int l) { return 2 * l + 1; }
template <int L>
constexpr int kComponents = components(L);

constexpr bool is_path(int a, int b, int c) {
  return (a + b + c) % 2 == 0 && c <= a + b && a <= b + c && b <= a + c;
}

// The unit in which the lanes hold a path's 3-j symbol, so that many of its entries are ±1.
constexpr double coupling_unit(int a, int b, int c) {
  return CouplingTable(a < c ? a : c, a < c ? c : a, b).scale;
}

// What that leaves to the radial function. A path's coefficients have the sign of the integral of
// its three harmonics, and their squares add up to 2c + 1.
constexpr double path_factor(int a, int b, int c) {
  return wigner::alternating((a + b + c) / 2) * wigner::square_root(components(c)) *
         coupling_unit(a, b, c);
}

// The first layer reads the species, and the last gives only scalars.
enum class Kind { kFirst, kMiddle, kLast };
constexpr int kKinds = 3;

constexpr int channels_in(Kind kind, int l) {
  constexpr int kSpecies[] = {96, 0, 0, 0}, kHidden[] = {128, 64, 32, 32};
  return kind == Kind::kFirst ? kSpecies[l] : kHidden[l];
}

constexpr int channels_out(Kind kind, int l) {
  return kind == Kind::kLast && l > 0 ? 0 : channels_in(Kind::kMiddle, l);
}

// With the scalars that gate the others.
constexpr int channels_mixed(Kind kind, int l) {
  const int gates = channels_out(kind, 1) + channels_out(kind, 2) + channels_out(kind, 3);
  return channels_out(kind, l) + (l == 0 ? gates : 0);
}

// The most floats that one atom has of those.
constexpr int kMostMixed = [] {
  int total = 0;
  for (int l = 0; l < kDegrees; ++l) total += components(l) * channels_mixed(Kind::kMiddle, l);
  return total;
}();

// The channels of every degree are cut into slices of whole vectors. More slices would give threads
// more to share, but each has its own derivatives for every bond.
constexpr int n_slices(int width) { return width > 8 ? 2 : 4; }

// A part is the paths of one bond degree, on one slice. This says where their vectors lie, in the
// order of a and c: among those that the slice sends, those of the part's sums, and its radial
// ones.
struct PartShape {
  struct Run {
    int count = 0, sent = 0, summed = 0, radial = 0;
  };
  Run runs[kDegrees][kDegrees] = {};
  int n_sent = 0, n_summed = 0, n_radial = 0;

  constexpr PartShape(Kind kind, int b, int width) {
    for (int a = 0; a < kDegrees; ++a) {
      const int count = channels_in(kind, a) / width / n_slices(width);
      for (int c = 0; c < kDegrees; ++c) {
        if (!is_path(a, b, c) || channels_out(kind, c) == 0) continue;
        runs[a][c] = {count, n_sent, n_summed, n_radial};
        n_summed += count * components(c);
        n_radial += count;
      }
      n_sent += count * components(a);
    }
  }
};

}  // namespace etn::teacher
