// Where pair_style etn finds the inputs of a model, and where the derivatives by them go.
#include <algorithm>
#include <cmath>

#include "atom.h"
#include "error.h"
#include "force.h"
#include "input.h"
#include "modify.h"
#include "pair_etn.h"
#include "update.h"
#include "variable.h"

namespace LAMMPS_NS {
namespace {

std::string keyword_of(const std::string& name) {
  return name == "electronic_temperature" ? name : "input " + name;
}

}  // namespace

void PairETN::find_inputs() {
  const etn::Model& model = potential->model();
  sources.clear();
  for (const etn::Input& item : model.inputs.list()) {
    const bool global = item.kind == etn::Input::Kind::kGlobal;
    sources.push_back(global ? global_source(item) : atom_source(item));
  }
  for (const auto& entry : global_inputs) {
    const auto is_it = [&](const etn::Input& item) {
      return item.name == entry.first && item.kind == etn::Input::Kind::kGlobal;
    };
    if (std::none_of(model.inputs.list().begin(), model.inputs.list().end(), is_it)) {
      error->all(FLERR, model.source + ": the model does not read a global input " + entry.first);
    }
  }
}

PairETN::Source PairETN::global_source(const etn::Input& item) const {
  const auto given = global_inputs.find(item.name);
  if (given == global_inputs.end()) {
    error->all(FLERR, potential->model().source + ": the model needs 'pair_style etn " +
                          keyword_of(item.name) + " VALUE'");
  }
  const std::string& text = given->second;
  if (text.rfind("v_", 0) != 0)
    return {Source::kNumber, 0, utils::numeric(FLERR, text, false, lmp)};
  const int index = input->variable->find(text.c_str() + 2);
  if (index < 0 || input->variable->equalstyle(index) == 0) {
    error->all(FLERR, "Pair style etn: " + text + " is not an equal-style variable");
  }
  return {Source::kVariable, index, 0.0};
}

PairETN::Source PairETN::atom_source(const etn::Input& item) const {
  const bool vector = item.kind == etn::Input::Kind::kVector;
  int is_double = 0;
  int columns = 0;
  const int index = atom->find_custom(item.name.c_str(), is_double, columns);
  if (index >= 0 && is_double != 0 && columns == (vector ? 3 : 0)) {
    return {vector ? Source::kArray : Source::kVector, index, 0.0};
  }
  if (index < 0 && vector && atom->sp_flag != 0) {
    // That integrator asks only the styles of the SPIN package for their torques.
    if (!modify->get_fix_by_style("^nve/spin").empty()) {
      error->all(FLERR, "Pair style etn cannot drive fix nve/spin, which would ignore its torques");
    }
    if (keeps_old_torques() && force->pair != this) {
      error->all(FLERR,
                 "Pair style etn: atom_style spin under pair_style hybrid cannot use package omp");
    }
    return {Source::kSpin, 0, 0.0};
  }
  const bool charge = !vector && (item.name == "charge" || item.name == "charges");
  if (index < 0 && charge && atom->q_flag != 0) return {Source::kCharge, 0, 0.0};
  error->all(FLERR, potential->model().source + ": the model needs 'fix ID all property/atom " +
                        (vector ? "d2_" + item.name + " 3' or atom_style spin"
                                : "d_" + item.name + (charge ? "' or atom_style charge" : "'")));
}

// Package omp takes over the clearing of forces from LAMMPS, and leaves out the magnetic ones.
bool PairETN::keeps_old_torques() const { return modify->get_fix_by_id("package_omp") != nullptr; }

double PairETN::input_value(const Source& source, int i, int component) const {
  switch (source.kind) {
    case Source::kVector:
      return atom->dvector[source.index][i];
    case Source::kArray:
      return atom->darray[source.index][i][component];
    case Source::kSpin:
      return atom->sp[i][3] * atom->sp[i][component];
    case Source::kCharge:
      return atom->q[i];
    default:
      return source.value;
  }
}

void PairETN::gather_inputs(etn::Request& request) {
  const etn::Inputs& inputs = potential->model().inputs;
  const std::size_t width = inputs.width();
  site_inputs.resize(width * sites.size());
  bool wanted = fix_pair_feed.wants(FixPairFeed::kInputDerivatives);
  for (std::size_t k = 0; k < sources.size(); ++k) {
    Source& source = sources[k];
    const etn::Input& item = inputs.list()[k];
    if (source.kind == Source::kVariable)
      source.value = input->variable->compute_equal(source.index);
    wanted |= source.kind == Source::kSpin;
    for (int i = 0; i < atom->nlocal; ++i) {
      for (int c = 0; c < item.width(); ++c) {
        const double value = site_inputs[width * i + item.column + c] = input_value(source, i, c);
        if (std::isfinite(value) || map[atom->type[i]] < 0) continue;
        error->one(FLERR, "Pair style etn: " + item.name + " of atom " +
                              std::to_string(atom->tag[i]) + " is not finite on step " +
                              std::to_string(update->ntimestep));
      }
    }
  }
  // Whether or not LAMMPS keeps these values up to date on ghost atoms.
  spread(site_inputs.data(), inputs.width());
  derivatives_current = wanted;
  if (!wanted) return;
  input_derivatives.assign(site_inputs.size(), 0.0);
  request.input_derivatives = input_derivatives.data();
}

void PairETN::publish_input_derivatives() {
  const etn::Inputs& inputs = potential->model().inputs;
  collect(input_derivatives.data(), inputs.width());
  fix_pair_feed.deliver(FixPairFeed::kInputDerivatives, input_derivatives.data());
  derivative_rows.resize(atom->nlocal);
  for (std::size_t i = 0; i < derivative_rows.size(); ++i) {
    derivative_rows[i] = &input_derivatives[i * inputs.width()];
  }
  const double hbar = force->hplanck / (2 * M_PI);
  for (std::size_t k = 0; k < sources.size(); ++k) {
    if (sources[k].kind != Source::kSpin) continue;
    // Those of ghost atoms too, which LAMMPS adds to their owners.
    if (keeps_old_torques() && !sites.empty()) std::fill_n(atom->fm[0], 3 * sites.size(), 0.0);
    for (int i = 0; i < atom->nlocal; ++i) {
      const double* by_moment = derivative_rows[i] + inputs.list()[k].column;
      for (int c = 0; c < 3; ++c) atom->fm[i][c] -= atom->sp[i][3] * by_moment[c] / hbar;
    }
  }
}

}  // namespace LAMMPS_NS
