// The weights of a Nequix network, laid out for the vectors of one instruction set.
#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <string>
#include <vector>

#include "paths.h"

namespace etn::teacher {

struct Backend;

// A view of values[rows][columns]. With no rows, there is none.
struct Table {
  const float* values = nullptr;
  int rows = 0;
  int columns = 0;

  float at(int row, int column) const {
    return values[static_cast<std::size_t>(row) * columns + column];
  }
};

// One round of messages; the arrays go by degree. With x the features, the round computes
// h = after(sum over bonds of radial * (before(x) x harmonics)) + skip(x), divides h by its root
// mean square, multiplies it by `gain`, and gates it with its own last scalars.
struct LayerWeights {
  Table before[kDegrees], after[kDegrees], skip[kDegrees], gain[kDegrees];
  // A row for each end of the kIntervals from 0 to the cutoff, and a column for each channel of
  // each path, ordered by c, a and b. The slopes are per Å.
  Table radial_values, radial_slopes;
};

// Floats that are aligned for any vector, and start with no value.
class Storage {
 public:
  explicit Storage(std::size_t count = 0) : lines_(new Line[count / 16 + 1]) {}
  float* data() const { return lines_[0].values; }

 private:
  struct alignas(64) Line {
    float values[16];
  };
  std::unique_ptr<Line[]> lines_;
};

// A vector holds neighbouring channels of one component. This numbers all vectors of an atom, and
// gives the place of the first of each 2l + 1 components.
struct Layout {
  std::array<std::vector<int>, kDegrees> places;
  int size = 0;
};

// A matrix that mixes the channels of one degree.
struct Mix {
  int degree = 0;
  std::vector<int> from, to;
  Storage weights;  // [pair of vectors of `to`][channel of `from`][2 vectors]
};

// A linear layer, and its transpose for the way back.
struct Linear {
  std::vector<Mix> forward, backward;
};

// One vector of the channels of a path, and its places in what is sent and summed.
struct Strand {
  int a, c, sent, summed;
};

// See PartShape. Parts share no output, so threads can take them in any order.
struct Part {
  Kind kind = Kind::kMiddle;
  int degree = 0;
  std::vector<Strand> strands;
  Storage radial;              // [strand][interval][power of t]
  int sent = 0, end_sent = 0;  // the places of its slice
  int summed = 0, end_summed = 0;
};

struct Layer {
  Layout features;  // and what is sent of them
  Layout summed;
  Layout mixed;  // h
  Layout gated;  // the next layer's features
  Linear before, after, skip;
  std::vector<Part> parts;  // [slice][bond degree]
  std::array<std::vector<float>, kDegrees> gain;
};

// It is immutable, so threads can share it.
class Network {
 public:
  // The first features are the species, one-hot. The last are scalars, and their dot product with
  // `readout` is the site energy. `isa` is an instruction set of this processor, by isa_name().
  // Throws Error if the shapes do not fit each other.
  Network(const std::vector<LayerWeights>& weights, const Table& readout, const std::string& isa);

  const Backend& backend() const { return *backend_; }
  const std::vector<Layer>& layers() const { return layers_; }
  const std::vector<float>& readout() const { return readout_; }

 private:
  const Backend* backend_;
  std::vector<Layer> layers_;
  std::vector<float> readout_;
};

}  // namespace etn::teacher
