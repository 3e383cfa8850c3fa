#include "etn/plan.h"

#include "etn/compiler/features.h"
#include "etn/compiler/network.h"
#include "etn/compiler/radial_weights.h"
#include "etn/error.h"

namespace etn {

Plan::Plan(const Model& model)
    : n_species(model.n_species()),
      n_own(model.inputs.n_own()),
      n_monomials(model.inputs.n_monomials()),
      program(static_cast<int>(model.parameters.size())) {
  try {
    if (!model.embedding.empty()) {
      throw Error("a model with embeddings must be restricted to some elements before it is run");
    }
    check_radial_weights(model);
    compile_network(model, place_features(model, *this), *this);
    add_radial_weights(model, *this);
    schedule = Schedule(*this);
  } catch (const Error& error) {
    throw Error(model.source + ": " + error.what());
  }
}

}  // namespace etn
