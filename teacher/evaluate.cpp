#include "evaluate.h"

#include <algorithm>

#include "backend.h"
#include "etn/error.h"
#include "team.h"

namespace etn::teacher {
namespace {

// Atoms that go through the matrices together: enough to reuse the weights, and few enough for
// their features to stay in the cache.
constexpr int kChunk = 24;
// A thread is worth starting for this many bonds, which take a few milliseconds.
constexpr std::size_t kBondsPerThread = 400;

// Fresh pages cost a tenth of the time of a small batch, so each calling thread keeps some. More
// than that comes from `own`.
float* memory_for(std::size_t count, Storage& own) {
  constexpr std::size_t kKept = std::size_t{8} << 20;
  thread_local const Storage kept(kKept);
  if (count <= kKept) return kept.data();
  own = Storage(count);
  return own.data();
}

// The way through the layers and back. Steps on atoms, in chunks, alternate with steps on bonds,
// in parts.
class Evaluation {
 public:
  Evaluation(const Network& network, const Batch& batch, int threads)
      : network_(network),
        lanes_(network.backend()),
        layers_(network.layers()),
        batch_(batch),
        team_(threads) {
    lay_out(memory_for(lay_out(nullptr), memory_));
  }

  void run(double* site_energies) {
    const int last = static_cast<int>(layers_.size()) - 1;
    on_chunks([&](int first, int n, Field features) { embed(first, n, features); });
    for (int k = 0; k <= last; ++k) {
      on_parts(k, [&](const Part& part, int /*index*/) {
        lanes_.spread(part, batch_, sent_[k], summed_, false);
      });
      on_chunks([&](int first, int n, Field features) {
        receive(k, first, n, features);
        if (k < last) return prepare(k + 1, first, n, features);
        read_out(first, n, features, site_energies);
        receive_back(k, first, n, features);
      });
    }
    for (int k = last; k >= 0; --k) {
      on_parts(k, [&](const Part& part, int index) {
        if (k == last) std::fill(by_bonds_[index], by_bonds_[index + 1], 0.0F);
        lanes_.slopes(part, batch_, sent_[k], summed_, by_bonds_[index]);
        if (k > 0) lanes_.spread(part, batch_, by_sent_[part.degree], summed_, true);
      });
      if (k == 0) break;
      on_chunks([&](int first, int n, Field by_features) {
        prepare_back(k, first, n, by_features);
        receive_back(k - 1, first, n, by_features);
      });
    }
  }

  // After run(): the derivatives by each bond's vector.
  std::vector<Vector> gradients() const {
    std::vector<Vector> result(batch_.vectors.size());
    on_chunks([&](int first, int n, Field /*features*/) {
      for (auto bond = batch_.first_bond[first]; bond < batch_.first_bond[first + n]; ++bond) {
        BondSlopes slopes;
        for (std::size_t slice = 0; slice + 1 < by_bonds_.size(); slice += kDegrees) {
          ETN_PRAGMA(GCC unroll 4)
          for (int b = 0; b < kDegrees; ++b) {
            const float* own = by_bonds_[slice + b] + bond * slopes_per_bond(b);
            slopes.t += own[0];
            for (int k = 1; k < slopes_per_bond(b); ++k) slopes.harmonics[b * b + k - 2] += own[k];
          }
        }
        result[bond] = batch_.gradient(bond, slopes);
      }
    });
    return result;
  }

 private:
  // Points all arrays into `memory`, and returns how many floats they need.
  std::size_t lay_out(float* memory) {
    std::size_t used = 0;
    const auto take = [&](std::size_t count) {
      used += count;
      return memory == nullptr ? nullptr : memory + used - count;
    };
    // Twice an odd number, so that places start on different lines of the cache, in different sets.
    const std::size_t room = (batch_.n_atoms() + 1) / 4 * 4 + 2;
    const auto field = [&](int size) { return Field{take(room * size * lanes_.width), room}; };
    int largest_sum = 0;
    sent_.clear(), mixed_.clear(), by_bonds_.clear();
    for (const Layer& layer : layers_) {
      sent_.push_back(field(layer.features.size));
      mixed_.push_back(field(layer.mixed.size));
      largest_sum = std::max(largest_sum, layer.summed.size);
      largest_features_ = std::max({largest_features_, layer.features.size, layer.gated.size});
    }
    summed_ = field(largest_sum);
    for (Field& own : by_sent_) own = field(largest_features_);
    for (const Part& part : layers_[0].parts) {
      by_bonds_.push_back(take(batch_.vectors.size() * slopes_per_bond(part.degree)));
    }
    by_bonds_.push_back(take(0));
    return used;
  }

  // Calls work(first atom, number of atoms, room for their features).
  template <class Work>
  void on_chunks(const Work& work) const {
    const int n = batch_.n_atoms();
    const int count =
        team_.size() * (1 + (n - 1) / (team_.size() * kChunk));  // the same for each thread
    const int size = std::max(1, (n + count - 1) / count);
    team_.share((n + size - 1) / size, [&](int k) {
      const Storage features((size + 2) * largest_features_ * lanes_.width);
      work(k * size, std::min(size, n - k * size), Field{features.data(), std::size_t(size + 2)});
    });
  }

  // The parts of high degree are the longest, so they go first.
  template <class Work>
  void on_parts(int k, const Work& work) const {
    const int count = static_cast<int>(layers_[k].parts.size()), n_slices = count / kDegrees;
    team_.share(count, [&](int task) {
      const int index = task % n_slices * kDegrees + kDegrees - 1 - task / n_slices;
      work(layers_[k].parts[index], index);
    });
  }

  // It adds to the first `n_added` degrees of `to`, and writes the others.
  void apply(const std::vector<Mix>& mixes, int n, Field from, Field to,
             std::size_t n_added = 0) const {
    for (std::size_t l = 0; l < mixes.size(); ++l) lanes_.mix(mixes[l], n, from, to, l < n_added);
  }

  float& scalar(const Field& features, const Layout& layout, int atom, int channel) const {
    const int width = lanes_.width;
    return features.at(layout.places[0][channel / width], 0, atom, width)[channel % width];
  }

  void embed(int first, int n, Field features) const {
    std::fill_n(features.values, features.room * layers_[0].features.size * lanes_.width, 0.0F);
    for (int i = 0; i < n; ++i)
      scalar(features, layers_[0].features, i, batch_.species[first + i]) = 1.0F;
    prepare(0, first, n, features);
  }

  // From the features that layer k reads, to what it sends and what skips the bonds.
  void prepare(int k, int first, int n, Field features) const {
    apply(layers_[k].before.forward, n, features, sent_[k].from(first));
    apply(layers_[k].skip.forward, n, features, mixed_[k].from(first));
  }

  void prepare_back(int k, int first, int n, Field by_features) const {
    const Layer& layer = layers_[k];
    const Field total = by_sent_[0].from(first);
    for (int b = 1; b < kDegrees; ++b)
      lanes_.add(layer.features, n, by_sent_[b].from(first), total);
    apply(layer.before.backward, n, total, by_features);
    apply(layer.skip.backward, n, mixed_[k].from(first), by_features, kDegrees);
  }

  // From the sums over bonds to the next features.
  void receive(int k, int first, int n, Field features) const {
    const Layer& layer = layers_[k];
    const Field mixed = mixed_[k].from(first);
    apply(layer.after.forward, n, summed_.from(first), mixed, layer.skip.forward.size());
    for (int i = 0; i < n; ++i) lanes_.gate(layer, mixed, features, i);
  }

  void receive_back(int k, int first, int n, Field by_features) const {
    const Field mixed = mixed_[k].from(first);
    for (int i = 0; i < n; ++i) lanes_.gate_back(layers_[k], mixed, by_features, i);
    apply(layers_[k].after.backward, n, mixed, summed_.from(first));
  }

  // Replaces the last features by the derivatives by them.
  void read_out(int first, int n, Field features, double* site_energies) const {
    for (int i = 0; i < n; ++i) {
      double energy = 0.0;
      int channel = 0;
      for (const float weight : network_.readout()) {
        energy += double{weight} *
                  std::exchange(scalar(features, layers_.back().gated, i, channel++), weight);
      }
      site_energies[batch_.given[first + i]] = energy;
    }
  }

  const Network& network_;
  const Backend& lanes_;
  const std::vector<Layer>& layers_;
  const Batch& batch_;
  mutable Team team_;
  int largest_features_ = 0;
  std::vector<Field> sent_, mixed_;  // by layer
  Field summed_;                     // the layers take turns in these
  Field by_sent_[kDegrees];          // by bond degree
  std::vector<float*> by_bonds_;     // by part, and the end of the last
  Storage memory_;
};

}  // namespace

void evaluate(const Network& network, const Batch& batch, int threads, double* site_energies,
              double* forces, double* by_strain) {
  for (const int species : batch.species) {
    if (species < 0 || species >= channels_in(Kind::kFirst, 0)) throw Error("no such species");
  }
  const auto worth = static_cast<int>(batch.vectors.size() / kBondsPerThread);
  Evaluation evaluation(network, batch, std::max(std::min(threads, worth), 1));
  evaluation.run(site_energies);
  const std::vector<Vector> gradients = evaluation.gradients();

  std::fill_n(forces, 3 * batch.species.size(), 0.0);
  std::fill_n(by_strain, 9 * batch.n_structures(), 0.0);
  std::size_t bond = 0;
  for (int structure = 0; structure < batch.n_structures(); ++structure, by_strain += 9) {
    for (int i = batch.first_atom[structure]; i < batch.first_atom[structure + 1]; ++i) {
      for (auto k = batch.first_pair[i]; k < batch.first_pair[i + 1]; ++k) {
        const Pair& pair = batch.pairs[k];
        for (const std::size_t end = bond + pair.n_bonds; bond < end; ++bond) {
          for (int a = 0; a < 3; ++a) {
            const double slope = gradients[bond][a];
            forces[3 * batch.given[i] + a] += slope;
            forces[3 * batch.given[pair.partner] + a] -= slope;
            for (int b = 0; b < 3; ++b) by_strain[3 * a + b] += slope * batch.vectors[bond][b];
          }
        }
      }
    }
  }
}

}  // namespace etn::teacher
