// Copies a potential into views.
#pragma once

#include <Kokkos_Core.hpp>
#include <algorithm>
#include <type_traits>
#include <vector>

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
    const Tables<T>& tables = potential.tables(T{});
    if (model.adds_repulsion()) {
      program.core = Core::kAdded;
    } else if (!potential.core_pairs().empty()) {
      program.core = potential.holds_lengths() ? Core::kHolding : Core::kFading;
    }
    program.core_basis = {model.basis, model.cutoff};
    program.scaled = model.basis.scaled;
    program.descriptor_slot = plan.descriptor_slot;
    program.cutoff = model.cutoff;
    program.n_feature_slots = plan.n_feature_slots;
    program.descriptor_size = model.grade.empty() ? 0 : static_cast<int>(model.descriptor_size());
    add_features(model, plan);
    program.ones = copy(plan.ones);
    program.steps = copy(plan.steps);
    program.mixes = copy(plan.mixes);
    program.dots = copy(plan.dots);
    program.blocks = copy(plan.feature_blocks);
    add_elements(potential);
    program.weights = copy(tables.weights);
    add_rows(tables, plan.n_species * plan.n_species);
    program.core_pairs = copy(potential.core_pairs());
    if constexpr (std::is_same_v<T, double>) program.grade = copy(model.grade);
  }

  std::size_t bytes() const {
    std::size_t total = 0;
    for (const auto& view : views_) total += view.size();
    return total;
  }

  Program<T> program;
  std::vector<FeatureShell<T>> shells;  // as in the program, for the host to read

 private:
  void add_features(const Model& model, const Plan& plan) {
    std::vector<Feature> features;
    for (const Shell& shell : plan.shells) {
      const int index = static_cast<int>(shells.size());
      FeatureShell<T> part{index, shell.max_l, {}, {model.basis, shell.cutoff}};
      for (int l = 0; l <= kMaxL; ++l) {
        part.first_feature[l] = static_cast<int>(features.size());
        for (int c = shell.first_channel[l]; c < shell.first_channel[l + 1]; ++c) {
          const Channel& channel = shell.channels[c];
          const int levels = scalar::horner_levels(channel.n_radial);
          const auto bias = std::find(plan.scalars.begin(), plan.scalars.end(), channel.slot);
          features.push_back({l, index, channel.slot, program.row_size, levels,
                              static_cast<int>(bias - plan.scalars.begin())});
          program.row_size += 2 * levels;
        }
      }
      part.first_feature[kMaxL + 1] = static_cast<int>(features.size());
      shells.push_back(part);
    }
    program.shells = copy(shells);
    program.features = copy(features);
    program.norms = copy(std::vector<T>(plan.norms.begin(), plan.norms.end()));
  }

  void add_rows(const Tables<T>& tables, int n_pairs) {
    std::vector<T> rows;
    for (std::ptrdiff_t pair = 0; pair < n_pairs; ++pair) {
      for (const auto& by_monomial : tables.radial) {
        const RadialTable<T>& table = by_monomial[0];
        const auto row = table.rows.begin() + pair * table.row_size;
        rows.insert(rows.end(), row, row + table.row_size);
      }
    }
    program.rows = copy(rows);
  }

  void add_elements(const Potential& potential) {
    const Model& model = potential.model();
    std::vector<Element> elements(model.n_species());
    for (int s = 0; s < model.n_species(); ++s) {
      Element& element = elements[s];
      element.biases = potential.plan().bias_weights(s);
      element.lone_network = potential.lone_network()[s];
      element.lone_energy = potential.lone_energy()[s];
      if (model.basis.scaled) element.length = model.length[s];
      if (model.core_density.empty()) continue;
      if (!potential.holds_lengths()) element.core_energy = model.core_energy[s];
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
