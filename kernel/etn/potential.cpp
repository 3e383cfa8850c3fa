#include "etn/potential.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "etn/backend.h"
#include "etn/compiler/radial_tables.h"
#include "etn/error.h"
#include "etn/math/constants.h"

namespace etn {

std::vector<CorePair> make_core_pairs(const Model& model) {
  constexpr double kZblLength = 0.46850;  // Å
  constexpr double kZblPower = 0.23;
  std::vector<CorePair> pairs;
  if (model.core_distance.empty()) return pairs;
  for (const std::string& centre : model.elements) {
    for (const std::string& neighbour : model.elements) {
      const double zs = atomic_number(centre);
      const double zt = atomic_number(neighbour);
      const std::size_t row = 2 * pairs.size();
      CorePair& pair = pairs.emplace_back();
      pair.inner = model.core_distance[row];
      pair.outer = model.core_distance[row + 1];
      pair.charge = kCoulomb * zs * zt;
      pair.screening = (std::pow(zs, kZblPower) + std::pow(zt, kZblPower)) / kZblLength;
      if (!model.core_screening.empty()) std::copy_n(&model.core_screening[row], 2, pair.factors);
    }
  }
  return pairs;
}

Potential::Potential(std::shared_ptr<const Model> model, std::shared_ptr<const Plan> plan, Isa isa,
                     const double* parameters)
    : model_(std::move(model)),
      plan_(plan ? std::move(plan) : std::make_shared<const Plan>(*model_)),
      isa_(isa),
      cells_(plan_->program.run(parameters != nullptr ? parameters : model_->parameters.data())),
      lone_network_(plan_->n_species, 0.0),
      lone_energy_(plan_->n_species, 0.0) {
  std::vector<double>& weights = doubles_.weights;
  weights.reserve(plan_->n_weights());
  for (const int cell : plan_->program.weight_cells) weights.push_back(cells_[cell]);
  floats_.weights.assign(weights.begin(), weights.end());
  for (const int place : plan_->schedule.weights) doubles_.scheduled.push_back(weights[place]);
  floats_.scheduled.assign(doubles_.scheduled.begin(), doubles_.scheduled.end());
  for (const Shell& shell : plan_->shells) {
    auto& in_double = doubles_.radial.emplace_back();
    auto& in_float = floats_.radial.emplace_back();
    for (int monomial = 0; monomial < plan_->n_monomials; ++monomial) {
      const std::vector<double> rows = horner_rows(*plan_, shell, weights, monomial);
      in_double.push_back(make_table<double>(*plan_, shell, rows, isa));
      in_float.push_back(make_table<float>(*plan_, shell, rows, isa));
    }
  }
}

Potential::Potential(Model model, Isa isa)
    : Potential(std::make_shared<const Model>(std::move(model)), nullptr, isa, nullptr) {
  measure_lone_atoms();
  std::copy_n(model_->lone_energy(), plan_->n_species, lone_energy_.begin());
  core_pairs_ = make_core_pairs(*model_);
  has_far_terms_ = model_->has_far_terms();
}

Potential Potential::bare(const double* parameters) const {
  return {model_, plan_, isa_, parameters};
}

void Potential::measure_lone_atoms() {
  const int n = plan_->n_species;
  std::vector<Site> sites(n);
  std::vector<int> centres(n);
  for (int s = 0; s < n; ++s) {
    sites[s].species = s;
    centres[s] = s;
  }
  const std::vector<int> counts(n, 0);
  const std::vector<const int*> lists(n, nullptr);
  std::vector<double> energies(n, 0.0);
  Request request;
  request.energies = energies.data();
  Workspace workspace;
  Neighbourhoods atoms{sites.data(), n, centres.data(), counts.data(), lists.data()};
  atoms.n_rows = n;
  atoms.structures = centres.data();
  evaluate(atoms, request, workspace);
  const auto finite = [](double x) { return std::isfinite(x); };
  if (!std::all_of(energies.begin(), energies.end(), finite) ||
      !std::all_of(cells_.begin(), cells_.end(), finite)) {
    throw Error(model_->source + ": the coefficients are so large that the energy overflows");
  }
  lone_network_ = energies;
}

Totals Potential::evaluate(const Neighbourhoods& atoms, const Request& request,
                           Workspace& workspace) const {
  if (model_->has(Node::Kind::kPool) && atoms.structures == nullptr && atoms.n_centres > 0) {
    throw Error(model_->source + ": a model that pools needs whole structures");
  }
  return backend(isa_).evaluate(*this, atoms, request, workspace);
}

void Potential::describe(const Neighbourhoods& atoms, double* grades, double* descriptors,
                         const int* rows, Workspace& workspace) const {
  if (!model_->is_local()) {
    throw Error(model_->source + ": a model with messages or pools has no extrapolation grade");
  }
  if (grades != nullptr && model_->grade.empty()) {
    throw Error(model_->source + ": the model has no extrapolation grade; etn fit adds one");
  }
  backend(isa_).describe(*this, atoms, grades, descriptors, rows, workspace);
}

}  // namespace etn
