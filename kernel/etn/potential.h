// A model ready to be evaluated: the kernel's interface to Python and LAMMPS.
#pragma once

#include <cstddef>
#include <memory>
#include <string>
#include <vector>

#include "etn/compiler/radial_tables.h"
#include "etn/isa.h"
#include "etn/model.h"
#include "etn/plan.h"
#include "etn/workspace.h"

namespace etn {

// An atom or one of its periodic images. Coordinates must be finite.
struct alignas(32) Site {
  double x, y, z;
  double species;  // index into Model::elements

  // A site that is nobody's neighbour. It must not be a centre.
  static constexpr Site absent() { return {1e100, 1e100, 1e100, 0.0}; }
};

// Keeps the rows of ghost atoms, [row][width], in step with those of the atoms that they copy.
class Ghosts {
 public:
  virtual void spread(double* rows, int width) = 0;   // sets each ghost's row to its owner's
  virtual void collect(double* rows, int width) = 0;  // adds each ghost's row to its owner's

 protected:
  ~Ghosts() = default;
};

// Full neighbour lists as LAMMPS keeps them. They may reach beyond the cutoff.
struct Neighbourhoods {
  const Site* sites = nullptr;
  int n_centres = 0;
  const int* centres = nullptr;       // site of each centre
  const int* counts = nullptr;        // by site
  const int* const* lists = nullptr;  // by site
  int mask = -1;                      // the bits of a list entry that are the site

  // The rest is for models with inputs, messages or pools. They keep a row of values for each site,
  // which the periodic images of an atom may share.
  int n_rows = 0;
  const int* rows = nullptr;        // by site; without it, each site has the row of its own number
  const double* inputs = nullptr;   // [row][Inputs::width()]; without it, the typical values
  const int* structures = nullptr;  // by row: for pools: a structure's rows are consecutive
  Ghosts* ghosts = nullptr;         // needed if some neighbours' rows belong to no centre

  std::size_t row(int site) const { return rows != nullptr ? rows[site] : site; }
};

enum class Precision { kDouble, kMixed };

struct Request {
  Precision precision = Precision::kDouble;
  const double* scales = nullptr;       // optional, by centre species: multiplies its site energies
  const double* site_scales = nullptr;  // by site, in its place; only if the model is not local
  bool lone_energy = true;              // false: energies count from the lone atom
  bool virial = false;                  // fill Totals::virial

  // Outputs by site, which are added to. Any may be null; without forces there is no virial.
  double* forces = nullptr;             // [site][3]
  double* energies = nullptr;           // [site]
  double* site_virials = nullptr;       // [site][a][b]: neighbour j gets -r_ij[a] dE_i/dr_j[b]
  double* input_derivatives = nullptr;  // [row][Inputs::width()], with forces and inputs
};

struct Totals {
  double energy = 0.0;
  double virial[3][3] = {};  // -dE/d strain
};

// The weights of a plan in one precision.
template <class T>
struct Tables {
  std::vector<T> weights;                           // see Plan::species_weights
  std::vector<T> scheduled;                         // see Schedule::weights
  std::vector<std::vector<RadialTable<T>>> radial;  // [shell][monomial]
};

// What the core repulsion needs for one species pair.
struct CorePair {
  double inner, outer;  // the pair's row of core.distance
  double charge;        // Z_s Z_t e^2 / (4 pi epsilon_0), eV Å
  double screening;     // 1/Å
  double factors[2];    // on the screening: the pair's row of core.screening
};

// [s][t], or empty if the model has no core. The model may have embeddings.
std::vector<CorePair> make_core_pairs(const Model& model);

// Immutable, so that any number of threads can share one. Each brings its own Workspace.
class Potential {
 public:
  // Throws Error if the model has embeddings; see restricted().
  explicit Potential(Model model, Isa isa = default_isa());

  // The same network with other parameters, for fitting. A site energy is then the bare network:
  // no lone-atom energy is added, and there is no core repulsion and no long-range term.
  Potential bare(const double* parameters) const;

  // Throws Overlap. A model that is not local must get all centres in one call, takes memory for
  // each of them, and always works in double precision.
  Totals evaluate(const Neighbourhoods& atoms, const Request& request, Workspace& workspace) const;

  // Writes for each centre its grade, [site], which needs a model with a `grade` array, and its
  // descriptor, [rows[site]][Model::descriptor_size()]. Either may be null. Throws Overlap.
  void describe(const Neighbourhoods& atoms, double* grades, double* descriptors, const int* rows,
                Workspace& workspace) const;

  const Model& model() const { return *model_; }
  const Plan& plan() const { return *plan_; }
  Isa isa() const { return isa_; }
  const Tables<double>& tables(double /*precision*/) const { return doubles_; }
  const Tables<float>& tables(float /*precision*/) const { return floats_; }
  const std::vector<double>& cells() const { return cells_; }  // of Plan::program
  // A site energy is network - lone_network[s] + lone_energy[s].
  const std::vector<double>& lone_network() const { return lone_network_; }
  const std::vector<double>& lone_energy() const { return lone_energy_; }
  const std::vector<CorePair>& core_pairs() const { return core_pairs_; }  // [s][t], or empty
  // Whether the core is the kind that holds lengths back, and not the kind that fades the energy.
  bool holds_lengths() const { return !core_pairs_.empty() && !model_->core_screening.empty(); }
  // evaluate() leaves them out. Structures adds them, with the frozen pairs in the place of D3.
  bool has_far_terms() const { return has_far_terms_; }

 private:
  Potential(std::shared_ptr<const Model> model, std::shared_ptr<const Plan> plan, Isa isa,
            const double* parameters);
  void measure_lone_atoms();

  std::shared_ptr<const Model> model_;
  std::shared_ptr<const Plan> plan_;
  Isa isa_;
  std::vector<double> cells_;
  Tables<double> doubles_;
  Tables<float> floats_;
  std::vector<double> lone_network_;
  std::vector<double> lone_energy_;
  std::vector<CorePair> core_pairs_;
  bool has_far_terms_ = false;
};

}  // namespace etn
