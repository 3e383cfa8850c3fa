#include "network.h"

#include <algorithm>

#include "backend.h"
#include "etn/error.h"

namespace etn::teacher {
namespace {

void require(bool fits) {
  if (!fits) throw Error("the teacher's weights have shapes that do not fit each other");
}

const Backend& backend_named([[maybe_unused]] const std::string& isa) {
#ifdef ETN_X86
  if (isa == "avx512") return kAvx512;
  if (isa == "avx2") return kAvx2;
#endif
  return kPortable;
}

// Slice after slice, each with all degrees.
template <class Channels>
Layout sliced(Channels channels, int slices, int width) {
  Layout layout;
  for (int k = 0; k < slices * kDegrees; ++k) {
    const int l = k % kDegrees;
    for (int n = channels(l) / slices; n > 0; n -= width, layout.size += components(l)) {
      layout.places[l].push_back(layout.size);
    }
  }
  return layout;
}

Mix pack(const Table& matrix, bool transposed, int l, const Layout& from, const Layout& to,
         int width) {
  const int n_from = static_cast<int>(from.places[l].size()) * width;
  const int n_to = static_cast<int>(to.places[l].size()) * width;
  require(matrix.rows == (transposed ? n_to : n_from) &&
          matrix.columns == (transposed ? n_from : n_to));
  Mix mix{l, from.places[l], to.places[l], Storage(n_from * n_to)};
  float* next = mix.weights.data();
  for (int first = 0; first < n_to; first += 2 * width) {
    for (int i = 0; i < n_from; ++i) {
      for (int j = first; j < first + 2 * width; ++j) {
        *next++ = transposed ? matrix.at(j, i) : matrix.at(i, j);
      }
    }
  }
  return mix;
}

// It has a matrix for each degree that both layouts have.
Linear linear(const Table* matrices, const Layout& in, const Layout& out, int width) {
  Linear result;
  for (int l = 0; l < kDegrees; ++l) {
    if (in.places[l].empty() || out.places[l].empty()) continue;
    result.forward.push_back(pack(matrices[l], false, l, in, out, width));
    result.backward.push_back(pack(matrices[l], true, l, out, in, width));
  }
  return result;
}

// Writes the cubics of `width` columns, which have the given values and slopes at both ends of each
// interval, times `factor`.
void tabulate(const LayerWeights& weights, int first, int width, double factor, float* cubics) {
  const Table& values = weights.radial_values;
  const Table& slopes = weights.radial_slopes;
  const double step = kCutoff / kIntervals;
  for (int row = 0; row < kIntervals; ++row, cubics += 4 * width) {
    for (int k = first; k < first + width; ++k) {
      const double value = values.at(row, k), rise = values.at(row + 1, k) - value;
      const double start = step * slopes.at(row, k), end = step * slopes.at(row + 1, k);
      const double cubic[] = {value, start, 3 * rise - 2 * start - end, start + end - 2 * rise};
      for (int power = 0; power < 4; ++power) {
        cubics[power * width + k - first] = static_cast<float>(factor * cubic[power]);
      }
    }
  }
}

// Fills layer.parts, and layer.summed so that each part's sums lie together.
void divide(const LayerWeights& weights, Kind kind, int width, Layer& layer) {
  struct Path {
    int column = 0;  // of its first channel in the radial tables
    int vector = 0;  // its first among the sums of degree c
  } paths[kDegrees][kDegrees][kDegrees];
  Layout& summed = layer.summed;
  int n_columns = 0;
  for (int c = 0; c < kDegrees && channels_out(kind, c) > 0; ++c) {
    for (int ab = 0; ab < kDegrees * kDegrees; ++ab) {
      const int a = ab / kDegrees, b = ab % kDegrees;
      if (!is_path(a, b, c)) continue;
      paths[a][b][c] = {n_columns, static_cast<int>(summed.places[c].size())};
      summed.places[c].resize(summed.places[c].size() + channels_in(kind, a) / width);
      n_columns += channels_in(kind, a);
    }
  }
  for (const Table& table : {weights.radial_values, weights.radial_slopes}) {
    require(table.columns == n_columns && table.rows == kIntervals + 1);
  }

  const int table_size = kIntervals * 4 * width;
  for (int index = 0; index < n_slices(width) * kDegrees; ++index) {
    const int slice = index / kDegrees, b = index % kDegrees;
    const PartShape shape(kind, b, width);
    Part part{kind,
              b,
              {},
              Storage(shape.n_radial * table_size),
              slice * shape.n_sent,
              (slice + 1) * shape.n_sent,
              summed.size,
              summed.size + shape.n_summed};
    for (int ac = 0; ac < kDegrees * kDegrees; ++ac) {
      const int a = ac / kDegrees, c = ac % kDegrees, count = shape.runs[a][c].count;
      const Path& path = paths[a][b][c];
      for (int k = slice * count; k < (slice + 1) * count; ++k) {
        tabulate(weights, path.column + k * width, width, path_factor(a, b, c),
                 part.radial.data() + part.strands.size() * table_size);
        part.strands.push_back({a, c, layer.features.places[a][k], summed.size});
        summed.places[c][path.vector + k] = summed.size;
        summed.size += components(c);
      }
    }
    layer.parts.push_back(std::move(part));
  }
}

Layer make_layer(const LayerWeights& weights, Kind kind, int width) {
  const auto in = [&](int l) { return channels_in(kind, l); };
  const auto out = [&](int l) { return channels_out(kind, l); };
  const auto with_gates = [&](int l) { return channels_mixed(kind, l); };
  Layer layer;
  layer.features = sliced(in, n_slices(width), width);
  layer.mixed = sliced(with_gates, 1, width);
  layer.gated = sliced(out, n_slices(width), width);
  for (int l = 0; l < kDegrees; ++l) {
    const Table& gain = weights.gain[l];
    require(gain.rows * gain.columns == with_gates(l));
    layer.gain[l].assign(gain.values, gain.values + with_gates(l));
  }
  divide(weights, kind, width, layer);
  layer.before = linear(weights.before, layer.features, layer.features, width);
  layer.after = linear(weights.after, layer.summed, layer.mixed, width);
  layer.skip = linear(weights.skip, layer.features, layer.mixed, width);
  return layer;
}

}  // namespace

Network::Network(const std::vector<LayerWeights>& weights, const Table& readout,
                 const std::string& isa)
    : backend_(&backend_named(isa)),
      readout_(readout.values, readout.values + readout.rows * readout.columns) {
  require(weights.size() > 1 && readout_.size() == channels_out(Kind::kLast, 0));
  for (const LayerWeights& one : weights) {
    const Kind later = &one == &weights.back() ? Kind::kLast : Kind::kMiddle;
    layers_.push_back(make_layer(one, layers_.empty() ? Kind::kFirst : later, backend_->width));
  }
}

}  // namespace etn::teacher
