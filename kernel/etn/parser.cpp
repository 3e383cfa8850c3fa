// The one parser of model files, for Python and LAMMPS alike.
#include <algorithm>
#include <climits>
#include <map>
#include <string>
#include <utility>
#include <vector>

#include "etn/limits.h"
#include "etn/model.h"
#include "etn/text.h"

namespace etn {
namespace {

class Parser {
 public:
  Parser(const std::string& bytes, const std::string& source) : text_(bytes, source) {
    model_.source = source;
  }

  Model parse() {
    read_version();
    advance();
    for (; text_.accept("note"); advance()) model_.notes.push_back(text_.rest_of_line());
    read_elements();
    read_basis();
    for (advance(); text_.accept("input"); advance()) read_input();
    if (text_.accept("target")) {
      model_.target = read_name("the target's name");
      text_.expect_line_end();
      advance();
    }
    for (; text_.accept("node"); advance()) read_node();
    if (model_.nodes.empty() || model_.nodes.back().space != Space{{Irrep{}, 1}}) {
      text_.fail("the network must end with a node that is a 'dot' or that gives 1x0e");
    }
    declare("lone_energy", {model_.n_species()});
    read_arrays();
    return std::move(model_);
  }

 private:
  // An array that the file may hold, and where its values go.
  struct Expected {
    std::vector<long long> extents;
    std::vector<double>* optional = nullptr;
    int offset = 0;
    bool found = false;
  };

  void advance() {
    if (!text_.next_line()) text_.fail("the file is cut short: there is no 'end' line");
  }

  void expect(const std::string& keyword) {
    if (!text_.accept(keyword))
      text_.fail("expected '" + keyword + "', not " + quoted(text_.peek()));
  }

  void read_version() {
    if (!text_.next_line()) text_.fail("the file is empty");
    if (!text_.accept("etn")) {
      text_.fail("this is not an etn model file: it starts with " + quoted(text_.peek()));
    }
    const int version = text_.integer("the format version", 1, INT_MAX);
    if (version > kFormatVersion) {
      text_.fail("format version " + std::to_string(version) + " is newer than this etn reads (" +
                 std::to_string(kFormatVersion) + "); upgrade etn");
    }
    text_.expect_line_end();
  }

  void read_elements() {
    expect("elements");
    do {
      const std::string symbol(text_.word("an element"));
      const int z = atomic_number(symbol);
      if (z == 0) text_.fail(quoted(symbol) + " is not an element");
      auto& elements = model_.elements;
      if (std::count(elements.begin(), elements.end(), element_symbol(z)) > 0) {
        text_.fail("element " + symbol + " is listed twice");
      }
      elements.emplace_back(element_symbol(z));
    } while (!text_.at_line_end());
  }

  void read_basis() {
    text_.start_line("cutoff");
    model_.cutoff = text_.real("the cutoff");
    if (model_.cutoff < 0.1 || model_.cutoff > kMaxCutoff) {
      text_.fail("the cutoff must be from 0.1 to 20 Angstrom");
    }
    text_.expect_line_end();
    text_.start_line("basis");
    expect("chebyshev");
    Basis& basis = model_.basis;
    basis.inner = text_.real("the inner radius");
    if (basis.inner < 0 || basis.inner > 0.99 * model_.cutoff) {
      text_.fail("the inner radius must be from 0 to 0.99 times the cutoff");
    }
    basis.warp = text_.real("the warp");
    if (basis.warp < 0 || basis.warp > 100) text_.fail("the warp must be from 0 to 100");
    basis.power = text_.integer("the envelope's power", 2, 8);
    text_.expect_line_end();
  }

  std::string read_name(const std::string& what) {
    std::string name = lower_case(text_.word(what));
    if (name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_") != std::string::npos) {
      text_.fail(what + " may have only letters, digits and _, unlike " + quoted(name));
    }
    return name;
  }

  void read_input() {
    const std::vector<Input>& earlier = model_.inputs.list();
    if (earlier.size() == kMaxInputs) text_.fail("a model has at most 4 inputs");
    Input input;
    input.name = read_name("the input's name");
    for (const Input& other : earlier) {
      if (other.name == input.name) text_.fail("input " + input.name + " is listed twice");
    }
    if (text_.accept("vector")) {
      if (model_.inputs.n_products() > 1) text_.fail("only one input can be a vector");
      input.kind = Input::Kind::kVector;
    } else if (text_.accept("global")) {
      input.kind = Input::Kind::kGlobal;
    } else if (!text_.accept("scalar")) {
      text_.fail("expected 'scalar', 'vector' or 'global', not " + quoted(text_.peek()));
    }
    input.centre = text_.real("the input's centre");
    input.spread = text_.real("the input's spread");
    if (input.spread < 1e-30 || (input.kind == Input::Kind::kVector && input.centre < 1e-30)) {
      text_.fail("the spread of an input, and the centre of a vector, must be positive");
    }
    input.degree = text_.integer("the input's degree", 1, kMaxInputDegree);
    text_.expect_line_end();
    model_.inputs.add(std::move(input));
    if (model_.inputs.n_monomials() > kMaxMonomials) {
      text_.fail("the inputs have more than 256 monomials; lower their degrees");
    }
  }

  void read_node() {
    const int index = static_cast<int>(model_.nodes.size());
    if (index == kMaxNodes) text_.fail("a network has at most 64 nodes");
    if (index > 0 && model_.nodes.back().kind == Node::Kind::kDot) {
      text_.fail("no node can follow a 'dot'");
    }
    text_.integer("this node's number", index, index);
    Node node;
    node.owner = index;
    if (text_.accept("features")) {
      read_features(node);
    } else if (index == 0) {
      text_.fail("node 0 must be 'features', not " + quoted(text_.peek()));
    } else if (text_.accept("linear")) {
      read_tensor(node, Node::Kind::kLinear);
    } else if (text_.accept("product")) {
      read_tensor(node, Node::Kind::kProduct);
    } else if (text_.accept("dot")) {
      node.kind = Node::Kind::kDot;
      node.x = read_earlier("an input node");
      node.y = read_earlier("an input node");
      if (space(node.x) != space(node.y)) text_.fail("the inputs of 'dot' have different irreps");
      node.space = {{Irrep{}, 1}};
    } else if (text_.accept("join")) {
      read_join(node);
    } else if (text_.accept("message")) {
      read_message(node);
    } else if (text_.accept("pool")) {
      node.kind = Node::Kind::kPool;
      node.x = read_earlier("an input node");
      node.space = space(node.x);
    } else {
      text_.fail(quoted(text_.peek()) + " is not a kind of node");
    }
    text_.expect_line_end();
    model_.nodes.push_back(std::move(node));
  }

  int read_earlier(const std::string& what) {
    return text_.integer(what, 0, static_cast<int>(model_.nodes.size()) - 1);
  }

  const Space& space(int node) const { return model_.nodes[node].space; }

  std::vector<int> read_counts(const std::string& keyword, int most) {
    expect(keyword);
    std::vector<int> counts;
    do {
      if (counts.size() > kMaxL) text_.fail("the angular momentum is at most 6");
      counts.push_back(text_.integer("a count after '" + keyword + "'", 1, most));
    } while (!text_.at_line_end() && text_.peek()[0] <= '9');
    return counts;
  }

  void read_features(Node& node) {
    node.radial = read_counts("radial", kMaxRadial);
    node.species = read_counts("species", kMaxChannels);
    node.channels = read_counts("channels", kMaxChannels);
    if (node.species.size() != node.radial.size() || node.channels.size() != node.radial.size()) {
      text_.fail("'radial', 'species' and 'channels' must have one count for each l");
    }
    if (text_.accept("factors")) node.factors = text_.integer("'factors'", 1, kMaxChannels);
    node.bias = text_.accept("bias");
    if (text_.accept("inputs")) read_arrangement(node);

    const int n_species = model_.n_species();
    const int side = node.factors > 0 ? node.factors : n_species;
    if (node.factors > 0) {
      declare(array_name(node.owner, "U"), {side, n_species});
      declare(array_name(node.owner, "V"), {side, n_species});
    }
    for (int l = 0; l < static_cast<int>(node.radial.size()); ++l) {
      declare(array_name(node.owner, node.factors > 0 ? "G" : "A", l),
              {node.species[l], side, side});
      declare(array_name(node.owner, "B", l), {node.channels[l], node.radial[l], node.species[l]});
      node.space[Irrep::of_harmonic(l)] = node.channels[l] + (l == 0 ? 1 : 0);
    }
    if (node.bias) declare(array_name(node.owner, "bias"), {n_species, node.channels[0]});
    if (node.arrangement != Node::Arrangement::kNone) declare_input_arrays(node);
  }

  void read_arrangement(Node& node) {
    if (model_.inputs.empty()) text_.fail("the model has no 'input' line");
    if (text_.accept("pair")) {
      node.arrangement = Node::Arrangement::kPair;
      node.input_rank = text_.integer("the rank after 'pair'", 1, kMaxChannels);
    } else if (text_.accept("atom")) {
      node.arrangement = Node::Arrangement::kAtom;
      if (node.factors == 0) text_.fail("'inputs atom' needs 'factors'");
    } else {
      text_.fail("expected 'atom' or 'pair' after 'inputs', not " + quoted(text_.peek()));
    }
  }

  void declare_input_arrays(const Node& node) {
    const Inputs& inputs = model_.inputs;
    const int n_species = model_.n_species();
    const int n_l = static_cast<int>(node.radial.size());
    declare(array_name(node.owner, "own"), {n_species, node.channels[0], inputs.n_own() - 1});
    if (node.arrangement == Node::Arrangement::kPair) {
      declare(array_name(node.owner, "M"), {node.input_rank, inputs.n_monomials() - 1});
      for (int l = 0; l < n_l; ++l) {
        declare(array_name(node.owner, "C", l),
                {node.channels[l], node.radial[l], node.species[l] * node.input_rank});
      }
      return;
    }
    declare(array_name(node.owner, "Ux"), {node.factors, n_species, inputs.n_own() - 1});
    if (inputs.n_other() > 1) {
      declare(array_name(node.owner, "Vx"), {node.factors, n_species, inputs.n_other() - 1});
    }
    for (int l = 0; l < n_l && inputs.n_products() > 1; ++l) {
      declare(array_name(node.owner, "Gx", l),
              {node.species[l], node.factors, node.factors, inputs.n_products() - 1});
    }
  }

  void read_join(Node& node) {
    node.kind = Node::Kind::kJoin;
    node.x = read_earlier("an input node");
    node.y = read_earlier("an input node");
    node.space = space(node.x);
    for (const auto& [irrep, n] : space(node.y)) {
      if ((node.space[irrep] += n) > kMaxChannels) text_.fail("a block has at most 512 channels");
    }
  }

  void read_message(Node& node) {
    node.kind = Node::Kind::kMessage;
    node.x = read_earlier("an input node");
    expect("radial");
    node.n_kernel = text_.integer("the count after 'radial'", 1, kMaxRadial);
    node.space = space(node.x);
    for (const auto& [irrep, n] : node.space) {
      declare(array_name(node.owner, "K" + irrep.name()), {n, node.n_kernel});
    }
  }

  Space read_space() {
    Space result;
    do {
      const std::string word = lower_case(text_.word("an irrep such as 3x1o"));
      const std::size_t cross = word.find('x');
      if (cross == std::string::npos || (word.back() != 'e' && word.back() != 'o')) {
        text_.fail(quoted(word) + " is not of the form 3x1o");
      }
      const std::string l = word.substr(cross + 1, word.size() - cross - 2);
      const Irrep irrep{text_.to_integer(l, "the angular momentum", 0, kMaxL), word.back() == 'o'};
      if (result.count(irrep) > 0) text_.fail("irrep " + irrep.name() + " is listed twice");
      result[irrep] = text_.to_integer(word.substr(0, cross), "a channel count", 1, kMaxChannels);
    } while (!text_.at_line_end() && lower_case(text_.peek()) != "shares");
    return result;
  }

  void read_tensor(Node& node, Node::Kind kind) {
    node.kind = kind;
    node.x = read_earlier("an input node");
    if (kind == Node::Kind::kProduct) node.y = read_earlier("an input node");
    expect("->");
    node.space = read_space();
    if (text_.accept("shares")) {
      const Node& other = model_.nodes[read_earlier("the node after 'shares'")];
      if (other.kind != kind || other.space != node.space || space(other.x) != space(node.x) ||
          (node.y >= 0 && space(other.y) != space(node.y))) {
        text_.fail("a node shares only with one of the same kind and the same irreps in and out");
      }
      node.owner = other.owner;
      return;
    }
    Space unreached = node.space;
    for (const auto& [x, nx] : space(node.x)) {
      if (kind == Node::Kind::kLinear) {
        if (unreached.erase(x) > 0) declare(array_name(node.owner, x), {node.space.at(x), nx});
        continue;
      }
      for (const auto& [y, ny] : space(node.y)) {
        for (const auto& [z, nz] : node.space) {
          if (!couples(x, y, z)) continue;
          declare(array_name(node.owner, x, y, z), {nx, ny, nz});
          unreached.erase(z);
        }
      }
    }
    if (!unreached.empty()) {
      text_.fail("the inputs cannot give irrep " + unreached.begin()->first.name());
    }
  }

  long long count_values(const std::vector<long long>& extents) {
    long long size = 1;
    for (const long long extent : extents) size *= std::min(extent, kMaxValues + 1);
    n_values_ += size;
    if (n_values_ > kMaxValues) text_.fail("a model has at most 8,000,000 values");
    return size;
  }

  void declare(const std::string& name, const std::vector<int>& extents) {
    Expected entry{{extents.begin(), extents.end()}, nullptr, static_cast<int>(n_values_), false};
    const auto size = static_cast<int>(count_values(entry.extents));
    model_.arrays.push_back({name, extents, entry.offset, size});
    expected_[lower_case(name)] = std::move(entry);
  }

  void read_arrays() {
    const long long n = model_.n_species();
    const long long d = model_.descriptor_size();
    expected_["shortest"] = {{n, n}, &model_.shortest};
    expected_["core.distance"] = {{n, n, 2}, &model_.core_distance};
    expected_["core.density"] = {{n, 2}, &model_.core_density};
    expected_["core.energy"] = {{n}, &model_.core_energy};
    if (model_.is_local()) expected_["grade"] = {{n, d * (d + 1) / 2}, &model_.grade};
    model_.parameters.resize(n_values_);
    for (; !text_.accept("end"); advance()) {
      expect("array");
      read_array();
    }
    for (const Array& array : model_.arrays) {
      if (!expected_[lower_case(array.name)].found)
        text_.fail("array " + array.name + " is missing");
    }
    check_core();
    text_.expect_line_end();
    if (text_.next_line()) text_.fail("there is text after 'end'");
  }

  void read_array() {
    const std::string name(text_.word("the array's name"));
    const auto entry = expected_.find(lower_case(name));
    if (entry == expected_.end()) text_.fail("this network has no array " + quoted(name));
    Expected& array = entry->second;
    if (array.found) text_.fail("array " + name + " is given twice");
    array.found = true;
    if (array.optional != nullptr) array.optional->resize(count_values(array.extents));
    long long size = 1;
    for (const long long extent : array.extents) {
      size *= text_.integer("this extent of array " + name, static_cast<int>(extent),
                            static_cast<int>(extent));
    }
    text_.expect_line_end();
    double* values =
        array.optional != nullptr ? array.optional->data() : &model_.parameters[array.offset];
    const std::string what = "a value of array " + name;
    for (long long k = 0; k < size; ++k) {
      if (text_.at_line_end() && !text_.next_line()) {
        text_.fail("the file is cut short inside array " + name);
      }
      values[k] = text_.real(what);
    }
    text_.expect_line_end();
  }

  void check_core() const {
    const auto& distance = model_.core_distance;
    const auto& density = model_.core_density;
    if (distance.empty() != density.empty() || distance.empty() != model_.core_energy.empty()) {
      text_.fail("core.distance, core.density and core.energy must come together");
    }
    const std::size_t n = model_.core_energy.size();
    for (std::size_t s = 0; s < n; ++s) {
      if (density[2 * s] < 0 || density[2 * s] + 1e-6 > density[2 * s + 1]) {
        text_.fail("each row of core.density must hold two rising values from 0 up");
      }
      for (std::size_t t = 0; t < n; ++t) {
        const double* range = &distance[2 * (s * n + t)];
        if (range[0] < 0 || range[0] + 1e-6 > range[1] || range[1] > model_.cutoff ||
            !std::equal(range, range + 2, &distance[2 * (t * n + s)])) {
          text_.fail("core.distance must be symmetric, with rising values from 0 to the cutoff");
        }
      }
    }
  }

  TextReader text_;
  Model model_;
  std::map<std::string, Expected> expected_;
  long long n_values_ = 0;
};

}  // namespace

Model parse_model(const std::string& bytes, const std::string& source) {
  return Parser(bytes, source).parse();
}

}  // namespace etn
