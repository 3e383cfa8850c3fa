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
    if (model.adds_repulsion()) {
      program.core = Core::kAdded;
    } else if (!potential.core_pairs().empty()) {
      program.core = potential.holds_lengths() ? Core::kHolding : Core::kFading;
    }
    program.core_basis = {model.basis, model.cutoff};
    program.scaled = model.basis.scaled;
    program.descriptor_slot = plan.descriptor_slot;
    program.cutoff = model.cutoff;
    program.n_slots = plan.n_slots;
    program.descriptor_size = model.grade.empty() ? 0 : static_cast<int>(model.descriptor_size());
    add_features(potential);
    program.ones = copy(plan.ones);
    add_jobs(Jobs(potential, kPrecisionOf<T>));
    program.blocks = copy(plan.feature_blocks);
    add_elements(potential);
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
  using Row = std::vector<Pack<T, 2>>;

  void add_features(const Potential& potential) {
    const Plan& plan = potential.plan();
    std::vector<Group> groups;
    std::vector<Row> rows(static_cast<std::size_t>(plan.n_species) * plan.n_species);
    for (const Shell& shell : plan.shells) {
      const int index = static_cast<int>(shells.size());
      FeatureShell<T> part{index, shell.max_l, {}, {potential.model().basis, shell.cutoff}};
      const RadialTable<T>& table = potential.tables(T{}).radial[index][0];
      int source = 0;
      for (int l = 0; l <= kMaxL; ++l) {
        part.first_group[l] = static_cast<int>(groups.size());
        for (int c = shell.first_channel[l]; c < shell.first_channel[l + 1]; c += groups.back().n) {
          Group& group = groups.emplace_back(group_from(plan, index, l, c));
          group.coefficient = static_cast<int>(rows[0].size());
          for (std::size_t pair = 0; pair < rows.size(); ++pair) {
            interleave(group, &table.rows[pair * table.row_size + source], rows[pair]);
          }
          source += 2 * group.levels * group.n;
        }
      }
      part.first_group[kMaxL + 1] = static_cast<int>(groups.size());
      shells.push_back(part);
    }
    add_rows(rows, plan.n_species);
    program.shells = copy(shells);
    program.groups = copy(groups);
    program.norms = copy(std::vector<T>(plan.norms.begin(), plan.norms.end()));
  }

  // The longest that starts with a channel of a shell.
  static Group group_from(const Plan& plan, int index, int l, int first) {
    const Shell& shell = plan.shells[index];
    const auto levels = [&](int c) { return scalar::horner_levels(shell.channels[c].n_radial); };
    const int slot = shell.channels[first].slot;
    const auto bias = std::find(plan.scalars.begin(), plan.scalars.end(), slot);
    Group group{slot, 1, 0, levels(first), l, index, static_cast<int>(bias - plan.scalars.begin())};
    for (int c = first + 1; c < shell.first_channel[l + 1] && group.n < group_channels(l); ++c) {
      if (shell.channels[c].slot != slot + group.n * (2 * l + 1)) break;
      if (levels(c) != group.levels) break;
      ++group.n;
    }
    return group;
  }

  static void interleave(const Group& group, const T* channels, Row& row) {
    for (int level = 0; level < group.levels; ++level) {
      for (int n = 0; n < group.n; ++n) {
        const T* pair = channels + 2 * (n * group.levels + level);
        row.push_back({{pair[0], pair[1]}});
      }
    }
  }

  // In the order of Program::row().
  void add_rows(const std::vector<Row>& rows, int n_species) {
    program.row_size = static_cast<int>(rows[0].size());
    Row all;
    for (int centre = 0; centre < n_species; ++centre) {
      for (int first = 0; first < n_species; first += kRowSpecies) {
        for (int k = 0; k < program.row_size * kRowSpecies; ++k) {
          const int neighbour = std::min(first + k % kRowSpecies, n_species - 1);
          all.push_back(rows[centre * n_species + neighbour][k / kRowSpecies]);
        }
      }
    }
    program.rows = copy(all);
  }

  void add_jobs(const Jobs& jobs) {
    program.n_rows = jobs.n_rows;
    program.result = jobs.result;
    program.max_l = jobs.max_l;
    program.waves = copy(jobs.waves);
    program.jobs = copy(jobs.jobs);
    program.inputs = copy(jobs.inputs);
    program.matrices = copy(std::vector<T>(jobs.matrices.begin(), jobs.matrices.end()));
    program.runs = copy(jobs.runs);
    program.pairs = copy(jobs.pairs);
  }

  void add_elements(const Potential& potential) {
    const Model& model = potential.model();
    std::vector<Element> elements(model.n_species());
    std::vector<T> biases;
    program.n_biases = static_cast<int>(potential.plan().scalars.size());
    for (int s = 0; s < model.n_species(); ++s) {
      Element& element = elements[s];
      const auto first = potential.tables(T{}).weights.begin() + potential.plan().bias_weights(s);
      biases.insert(biases.end(), first, first + program.n_biases);
      element.lone_network = potential.lone_network()[s];
      element.lone_energy = potential.lone_energy()[s];
      if (model.basis.scaled) element.length = model.length[s];
      if (model.core_density.empty()) continue;
      if (!potential.holds_lengths()) element.core_energy = model.core_energy[s];
      element.core_density[0] = model.core_density[2 * s];
      element.core_density[1] = model.core_density[2 * s + 1];
    }
    program.elements = copy(elements);
    program.biases = copy(biases);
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
