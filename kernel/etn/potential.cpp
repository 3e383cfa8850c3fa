#include "etn/potential.h"

#include <algorithm>
#include <array>
#include <cmath>
#include <numeric>
#include <utility>

#include "etn/backend.h"
#include "etn/error.h"
#include "etn/math/radial.h"

namespace etn {
namespace {

// With y = 2 x^2 - 1, T_2k(x) and T_2k+1(x) / x are polynomials of degree k in y.
// Row a has the coefficients of that polynomial for T_a.
using Monomials = std::array<std::array<double, kMaxRadial / 2>, kMaxRadial>;

constexpr Monomials chebyshev_monomials() {
  Monomials rows{};
  rows[0][0] = rows[1][0] = rows[2][1] = 1.0;
  rows[3][0] = -1.0;
  rows[3][1] = 2.0;
  for (int a = 4; a < kMaxRadial; ++a) {
    for (int k = 0; k < kMaxRadial / 2; ++k) {
      rows[a][k] = (k > 0 ? 2.0 * rows[a - 2][k - 1] : 0.0) - rows[a - 4][k];
    }
  }
  return rows;
}

std::vector<double> horner_rows(const Plan& plan, const std::vector<double>& weights,
                                int monomial) {
  constexpr Monomials kMonomials = chebyshev_monomials();
  std::vector<double> rows;
  for (int s = 0; s < plan.n_species; ++s) {
    for (int t = 0; t < plan.n_species; ++t) {
      for (const Channel& channel : plan.channels) {
        const double* chebyshev =
            &weights[plan.pair_weights(s, plan.kind(t, monomial)) + channel.weight];
        for (int k = scalar::horner_levels(channel.n_radial) - 1; k >= 0; --k) {
          double sums[2] = {};
          for (int a = 2 * k; a < channel.n_radial; ++a) {
            sums[a % 2] += chebyshev[a] * kMonomials[a][k];
          }
          rows.insert(rows.end(), sums, sums + 2);
        }
      }
    }
  }
  return rows;
}

template <class T>
Tables<T> make_tables(const std::vector<double>& weights, const std::vector<double>& rows,
                      std::size_t n, Isa isa) {
  Tables<T> tables;
  tables.weights.assign(weights.begin(), weights.end());
  tables.rows.assign(rows.begin(), rows.end());
  const std::size_t size = rows.size() / (n * n);
  tables.row_size = static_cast<int>(size);
  const std::size_t width = backend(isa).vector_bytes / sizeof(T);
  const std::size_t vectors = (n + width - 1) / width;
  if (n == 1 || vectors > static_cast<std::size_t>(backend(isa).permute_vectors)) return tables;
  const std::size_t height = vectors * width;
  tables.column_size = static_cast<int>(height);
  tables.columns.resize(n * size * height);
  for (std::size_t s = 0; s < n; ++s) {
    for (std::size_t t = 0; t < n; ++t) {
      for (std::size_t k = 0; k < size; ++k) {
        tables.columns[(s * size + k) * height + t] = tables.rows[(s * n + t) * size + k];
      }
    }
  }
  return tables;
}

std::vector<CorePair> make_core_pairs(const Model& model) {
  std::vector<CorePair> pairs;
  if (model.core_distance.empty()) return pairs;
  for (const std::string& centre : model.elements) {
    for (const std::string& neighbour : model.elements) {
      const double zs = atomic_number(centre);
      const double zt = atomic_number(neighbour);
      const double* range = &model.core_distance[2 * pairs.size()];
      pairs.push_back({range[0], range[1], 14.399645 * zs * zt,
                       (std::pow(zs, 0.23) + std::pow(zt, 0.23)) / 0.46850});
    }
  }
  return pairs;
}

}  // namespace

Potential::Potential(std::shared_ptr<const Model> model, std::shared_ptr<const Plan> plan, Isa isa,
                     const double* parameters)
    : model_(std::move(model)),
      plan_(plan ? std::move(plan) : std::make_shared<const Plan>(*model_)),
      isa_(isa),
      cells_(plan_->program.run(parameters != nullptr ? parameters : model_->parameters.data())),
      lone_network_(plan_->n_species, 0.0),
      lone_energy_(plan_->n_species, 0.0) {
  std::vector<double> weights;
  weights.reserve(plan_->n_weights());
  for (const int cell : plan_->program.weight_cells) weights.push_back(cells_[cell]);
  const std::vector<double> none;
  for (int monomial = 0; monomial < plan_->n_monomials; ++monomial) {
    const std::vector<double> rows = horner_rows(*plan_, weights, monomial);
    const std::vector<double>& kept = monomial == 0 ? weights : none;
    doubles_.push_back(make_tables<double>(kept, rows, plan_->n_species, isa));
    floats_.push_back(make_tables<float>(kept, rows, plan_->n_species, isa));
  }
}

Potential::Potential(Model model, Isa isa)
    : Potential(std::make_shared<const Model>(std::move(model)), nullptr, isa, nullptr) {
  measure_lone_atoms();
  std::copy_n(model_->lone_energy(), plan_->n_species, lone_energy_.begin());
  core_pairs_ = make_core_pairs(*model_);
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
