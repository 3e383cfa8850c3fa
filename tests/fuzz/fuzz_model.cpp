// libFuzzer's entry: any bytes either give etn::Error or a potential that can be evaluated.
#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "etn/error.h"
#include "etn/potential.h"

namespace {

void evaluate_trimer(const etn::Potential& potential) {
  const double last = potential.model().n_species() - 1;
  const double r = 0.4 * potential.model().cutoff;
  const etn::Site sites[] = {{0, 0, 0, 0}, {r, 0, 0, last}, {0, 0.3 * r, -r, 0}};
  const int centres[] = {0, 1, 2};
  const int counts[] = {2, 2, 2};
  const int neighbours[][2] = {{1, 2}, {0, 2}, {0, 1}};
  const int* const lists[] = {neighbours[0], neighbours[1], neighbours[2]};
  const int structures[3] = {};
  const std::vector<double> inputs(3 * potential.model().inputs.width(), 0.5);
  std::vector<double> input_derivatives(inputs.size());
  etn::Neighbourhoods atoms{sites, 3, centres, counts, lists};
  atoms.n_rows = 3;
  atoms.inputs = inputs.data();
  atoms.structures = structures;
  double forces[9] = {};
  double grades[3] = {};
  etn::Request request;
  request.forces = forces;
  request.input_derivatives = input_derivatives.data();
  etn::Workspace workspace;
  potential.evaluate(atoms, request, workspace);
  if (!potential.model().grade.empty()) {
    potential.describe(atoms, grades, nullptr, nullptr, workspace);
  }
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  try {
    const std::string bytes(data, data + size);
    const etn::Model model = etn::parse_model(bytes, "fuzz.etn");
    if (model.embedding.empty()) evaluate_trimer(etn::Potential(model));
    std::vector<int> species{model.n_species() - 1};
    if (model.n_species() > 1) species.push_back(0);
    evaluate_trimer(etn::Potential(etn::restricted(model, species)));
  } catch (const etn::Error&) {
    return 0;
  }
  return 0;
}
