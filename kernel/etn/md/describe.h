// The descriptor of each atom and its extrapolation grade (docs/model-file.md).
#pragma once

#include "etn/md/features.h"
#include "etn/md/network.h"

namespace etn::ETN_TARGET {

inline void fill_descriptor(const Network<Doubles>& network, std::size_t n_entries, Doubles* out) {
  *out++ = splat<Doubles>(1.0);
  if (network.plan.descriptor_slot >= 0) {
    std::copy_n(network.value + network.plan.descriptor_slot, n_entries - 1, out);
    return;
  }
  for (const Plan::FeatureBlock& block : network.plan.feature_blocks) {
    const int size = 2 * block.l + 1;
    const Doubles* v = network.value + block.slot;
    for (int n = 0; block.l == 0 && n < block.n; ++n) *out++ = v[n];
    for (int n = 0; n < block.n; ++n) {
      Blocks<Doubles>::outer(block.l, 1, block.n - n, out, false, {v + n * size, v + n * size});
      out += block.n - n;
    }
    Blocks<Doubles>::outer(block.l, block.n, block.n, out, false,
                           {v, network.adjoint + block.slot});
    out += block.n * block.n;
  }
}

// |M b|^2 for a lower triangle M.
inline Doubles squared_grade(const double* triangle, const Doubles* descriptor, int size) {
  Doubles total{};
  for (int row = 0; row < size; triangle += ++row) {
    Doubles sums[4] = {};
    int k = 0;
    for (; k + 3 <= row; k += 4) {
      ETN_UNROLL
      for (int i = 0; i < 4; ++i) sums[i] += triangle[k + i] * descriptor[k + i];
    }
    Doubles sum = sums[0] + sums[1] + sums[2] + sums[3];
    for (; k <= row; ++k) sum += triangle[k] * descriptor[k];
    total += sum * sum;
  }
  return total;
}

inline void describe(const Potential& potential, const Neighbourhoods& atoms, double* grades,
                     double* descriptors, const int* rows, Workspace& workspace) {
  const Model& model = potential.model();
  const std::size_t size = model.descriptor_size();
  auto* descriptor =
      reserve<Doubles>(workspace.network, size + Network<Doubles>::size(potential.plan(), false));
  Network<Doubles> network(potential, descriptor + size, false);
  Features<Doubles> features(potential, atoms, workspace);
  Batches<kWidth<Doubles>> batches(potential.plan(), atoms, workspace);
  Batch<kWidth<Doubles>> batch;
  while (batches.next(batch)) {
    features.measure(batch);
    features.sum(batch, network.value);
    network.finish_features(batch.species);
    network.forward();
    if (model.descriptor_node < 0) {
      network.seed(splat<Doubles>(1.0));
      network.backward();
    }
    fill_descriptor(network, size, descriptor);
    if (grades != nullptr) {
      const Doubles squares = squared_grade(&model.grade[batch.species * (size * (size + 1) / 2)],
                                            descriptor, static_cast<int>(size));
      for (int lane = 0; lane < batch.n_atoms; ++lane)
        grades[batch.sites[lane]] = std::sqrt(squares[lane]);
    }
    for (int lane = 0; descriptors != nullptr && lane < batch.n_atoms; ++lane) {
      double* row = descriptors + size * rows[batch.sites[lane]];
      for (std::size_t k = 0; k < size; ++k) row[k] = descriptor[k][lane];
    }
  }
}

}  // namespace etn::ETN_TARGET
