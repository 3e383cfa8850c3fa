// Copies a potential into views.
#pragma once

#include <Kokkos_Core.hpp>
#include <type_traits>
#include <vector>

#include "etn/error.h"
#include "etn/wigner.h"
#include "program.h"

namespace etn::kokkos {

// Owns the memory that a Program points into.
template <class Memory, class T>
class Upload {
 public:
  explicit Upload(const Potential& potential) {
    const Model& model = potential.model();
    const Plan& plan = potential.plan();
    const bool per_element = plan.n_species_mix_weights > 0;
    if (plan.shells.size() > 1 || per_element || model.has(Node::Kind::kFunction) ||
        potential.holds_lengths()) {
      throw Error(model.source + ": the device kernel runs no term of format version 2");
    }
    const Shell& shell = plan.shells[0];
    const Tables<T>& tables = potential.tables(T{});
    program.basis = {model.basis, model.cutoff};
    program.core_basis = {model.basis, model.cutoff};
    program.cutoff = model.cutoff;
    program.row_size = tables.radial[0][0].row_size;
    program.n_feature_slots = plan.n_feature_slots;
    program.descriptor_size = model.grade.empty() ? 0 : static_cast<int>(model.descriptor_size());
    program.first_feature =
        copy(std::vector<int>(shell.first_channel, shell.first_channel + shell.max_l + 2));
    add_features(plan, shell);
    program.ones = copy(plan.ones);
    program.steps = copy(plan.steps);
    program.mixes = copy(plan.mixes);
    program.dots = copy(plan.dots);
    program.blocks = copy(plan.feature_blocks);
    add_elements(potential);
    program.weights = copy(tables.weights);
    program.rows = copy(tables.radial[0][0].rows);
    program.core_pairs = copy(potential.core_pairs());
    if constexpr (std::is_same_v<T, double>) program.grade = copy(model.grade);
  }

  std::size_t bytes() const {
    std::size_t total = 0;
    for (const auto& view : views_) total += view.size();
    return total;
  }

  Program<T> program;

 private:
  void add_features(const Plan& plan, const Shell& shell) {
    std::vector<Feature> features;
    std::vector<T> norms(plan.n_feature_slots, 1);
    int coefficient = 0;
    for (int l = 0; l <= shell.max_l; ++l) {
      for (int c = shell.first_channel[l]; c < shell.first_channel[l + 1]; ++c) {
        const Channel& channel = shell.channels[c];
        const int levels = scalar::horner_levels(channel.n_radial);
        features.push_back({l, channel.slot, coefficient, levels});
        coefficient += 2 * levels;
        for (int m = -l; m <= l; ++m) {
          norms[channel.slot + l + m] = static_cast<T>(harmonic_norm(l, m));
        }
      }
    }
    program.features = copy(features);
    program.norms = copy(norms);
  }

  void add_elements(const Potential& potential) {
    const Model& model = potential.model();
    std::vector<Element> elements(model.n_species());
    for (int s = 0; s < model.n_species(); ++s) {
      Element& element = elements[s];
      element.biases = potential.plan().bias_weights(s);
      element.lone_network = potential.lone_network()[s];
      element.lone_energy = potential.lone_energy()[s];
      if (potential.core_pairs().empty()) continue;
      element.core_energy = model.core_energy[s];
      element.core_density[0] = model.core_density[2 * s];
      element.core_density[1] = model.core_density[2 * s + 1];
    }
    program.elements = copy(elements);
  }

  template <class Item>
  Span<Item> copy(const std::vector<Item>& values) {
    if (values.empty()) return {};
    const Kokkos::View<const char*, Kokkos::HostSpace, Kokkos::MemoryUnmanaged> source(
        reinterpret_cast<const char*>(values.data()), values.size() * sizeof(Item));
    views_.emplace_back("etn:program", source.size());
    Kokkos::deep_copy(views_.back(), source);
    return {reinterpret_cast<const Item*>(views_.back().data()), static_cast<int>(values.size())};
  }

  std::vector<Kokkos::View<char*, Memory>> views_;
};

}  // namespace etn::kokkos
