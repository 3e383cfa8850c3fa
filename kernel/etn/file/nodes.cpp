#include "etn/file/nodes.h"

#include <algorithm>
#include <string>
#include <vector>

#include "etn/limits.h"
#include "etn/math/functions.h"

namespace etn {
namespace {

constexpr int kElements = ArrayReader::kElements;

class NodeReader {
 public:
  NodeReader(TextReader& text, ArrayReader& arrays, const Model& model)
      : text_(text), arrays_(arrays), model_(model) {}

  Node read() {
    const int index = static_cast<int>(model_.nodes.size());
    if (index == kMaxNodes) text_.fail("a network has at most 64 nodes");
    if (index > 0 && model_.nodes.back().kind == Node::Kind::kDot) {
      text_.fail("no node can follow a 'dot'");
    }
    text_.integer("this node's number", index, index);
    Node node;
    node.owner = index;
    node.line = lower_case(text_.words_ahead());
    if (text_.accept("features")) {
      read_features(node);
    } else if (index == 0) {
      text_.fail("node 0 must be 'features', not " + quoted(text_.peek()));
    } else if (text_.accept("linear")) {
      read_tensor(node, Node::Kind::kLinear);
    } else if (text_.accept("product")) {
      read_tensor(node, Node::Kind::kProduct);
    } else if (text_.accept("dot")) {
      read_dot(node);
    } else if (text_.accept("join")) {
      read_join(node);
    } else if (text_.accept("message")) {
      read_message(node);
    } else if (text_.accept("pool")) {
      read_pool(node);
    } else if (text_.accept("function")) {
      read_function(node);
    } else if (text_.accept("normalise")) {
      read_normalise(node);
    } else if (text_.accept("layer")) {
      read_layer(node);
    } else {
      text_.fail(quoted(text_.peek()) + " is not a kind of node");
    }
    text_.expect_line_end();
    return node;
  }

 private:
  int read_earlier(const std::string& what) {
    return text_.integer(what, 0, static_cast<int>(model_.nodes.size()) - 1);
  }

  const Space& space(int node) const { return model_.nodes[node].space; }

  std::vector<int> read_counts(const std::string& keyword, int most) {
    text_.expect(keyword);
    std::vector<int> counts;
    do {
      if (counts.size() > kMaxL) text_.fail("the angular momentum is at most 6");
      counts.push_back(text_.integer("a count after '" + keyword + "'", 1, most));
    } while (!text_.at_line_end() && text_.peek()[0] <= '9');
    return counts;
  }

  void read_features(Node& node) {
    node.radial = read_counts("radial", kMaxRadial);
    node.pairs = (node.line + " ").find(" pairs ") != std::string::npos;
    if (node.pairs) text_.require_version(3, "'pairs'");
    if (!node.pairs) node.species = read_counts("species", kMaxChannels);
    node.channels = read_counts("channels", kMaxChannels);
    if (node.pairs) {
      text_.expect("pairs");
      if (node.channels.size() != node.radial.size()) {
        text_.fail("'radial' and 'channels' must have one count for each l");
      }
    } else if (node.species.size() != node.radial.size() ||
               node.channels.size() != node.radial.size()) {
      text_.fail("'radial', 'species' and 'channels' must have one count for each l");
    }
    if (!node.pairs && text_.accept("factors"))
      node.factors = text_.integer("'factors'", 1, kMaxChannels);
    node.bias = text_.accept("bias");
    node.cutoff = model_.cutoff;
    if (text_.accept("within")) read_within(node);
    if (!node.pairs && text_.accept("inputs")) read_arrangement(node);

    const int side = node.factors > 0 ? node.factors : kElements;
    if (node.factors > 0) {
      arrays_.declare(array_name(node.owner, "U"), {side, kElements});
      arrays_.declare(array_name(node.owner, "V"), {side, kElements});
    }
    for (int l = 0; l < static_cast<int>(node.radial.size()); ++l) {
      node.space[Irrep::of_harmonic(l)] = node.channels[l] + (l == 0 ? 1 : 0);
      if (node.pairs) {
        arrays_.declare(array_name(node.owner, "R", l),
                        {ArrayReader::kPairs, node.channels[l], node.radial[l]});
        continue;
      }
      arrays_.declare(array_name(node.owner, node.factors > 0 ? "G" : "A", l),
                      {node.species[l], side, side});
      arrays_.declare(array_name(node.owner, "B", l),
                      {node.channels[l], node.radial[l], node.species[l]});
    }
    if (node.bias) arrays_.declare(array_name(node.owner, "bias"), {kElements, node.channels[0]});
    if (node.arrangement != Node::Arrangement::kNone) declare_input_arrays(node);
  }

  void read_within(Node& node) {
    text_.require_version(2, "'within'");
    // The line is handed on to readers that know no Fortran exponent.
    const std::size_t number = node.line.find("within ");
    const std::size_t exponent = node.line.find('d', number);
    if (exponent != std::string::npos) node.line[exponent] = 'e';
    node.cutoff = text_.real("the radius after 'within'");
    if (node.cutoff > model_.cutoff) text_.fail("the radius after 'within' is beyond the cutoff");
    if (node.cutoff < kMinCutoff || model_.basis.inner > kMaxInnerRadius * node.cutoff) {
      text_.fail(
          "the radius after 'within' must be at least 0.1, and the inner radius of the basis at "
          "most 0.99 times it");
    }
    for (const Node& other : model_.nodes) {
      if (other.kind == Node::Kind::kFeatures && other.cutoff != node.cutoff &&
          std::max(other.cutoff, node.cutoff) < model_.cutoff) {
        text_.fail("a model has at most two cutoffs: its own, and one radius after 'within'");
      }
    }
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
    const int n_l = static_cast<int>(node.radial.size());
    arrays_.declare(array_name(node.owner, "own"),
                    {kElements, node.channels[0], inputs.n_own() - 1});
    if (node.arrangement == Node::Arrangement::kPair) {
      arrays_.declare(array_name(node.owner, "M"), {node.input_rank, inputs.n_monomials() - 1});
      for (int l = 0; l < n_l; ++l) {
        arrays_.declare(array_name(node.owner, "C", l),
                        {node.channels[l], node.radial[l], node.species[l] * node.input_rank});
      }
      return;
    }
    arrays_.declare(array_name(node.owner, "Ux"), {node.factors, kElements, inputs.n_own() - 1});
    if (inputs.n_other() > 1) {
      arrays_.declare(array_name(node.owner, "Vx"),
                      {node.factors, kElements, inputs.n_other() - 1});
    }
    for (int l = 0; l < n_l && inputs.n_products() > 1; ++l) {
      arrays_.declare(array_name(node.owner, "Gx", l),
                      {node.species[l], node.factors, node.factors, inputs.n_products() - 1});
    }
  }

  void read_dot(Node& node) {
    node.kind = Node::Kind::kDot;
    node.x = read_earlier("an input node");
    node.y = read_earlier("an input node");
    if (space(node.x) != space(node.y)) text_.fail("the inputs of 'dot' have different irreps");
    node.space = {{Irrep{}, 1}};
  }

  void read_pool(Node& node) {
    node.kind = Node::Kind::kPool;
    node.x = read_earlier("an input node");
    node.space = space(node.x);
  }

  void read_function(Node& node) {
    text_.require_version(2, "a 'function' node");
    node.kind = Node::Kind::kFunction;
    node.x = read_earlier("an input node");
    node.space = space(node.x);
    if (node.space.size() != node.space.count(Irrep{})) {
      text_.fail("the input of a 'function' may have only 0e channels");
    }
    node.function = read_function_name();
    if (node.function == scalar::kRamp) text_.require_version(3, "'ramp'");
  }

  int read_function_name() {
    const std::string name = lower_case(text_.word("the function's name"));
    std::string known;
    int function = 0;
    for (const char* candidate : scalar::kFunctionNames) {
      if (name == candidate) return function;
      known.append(" ").append(candidate);
      ++function;
    }
    text_.fail("there is no function " + quoted(name) + "; the functions are" + known);
  }

  void read_normalise(Node& node) {
    text_.require_version(3, "a 'normalise' node");
    node.kind = Node::Kind::kNormalise;
    node.x = read_earlier("an input node");
    node.space = space(node.x);
  }

  void read_layer(Node& node) {
    text_.require_version(3, "a 'layer' node");
    node.kind = Node::Kind::kLayer;
    node.x = read_earlier("an input node");
    if (text_.peek() != "->") node.y = read_earlier("an input node");
    text_.expect("->");
    const int n = text_.integer("the width of a layer", 1, kMaxChannels);
    node.space = {{Irrep{}, n}};
    node.function = text_.accept("none") ? -1 : read_function_name();
    node.per_element = text_.accept("per-element");
    const int of_y = node.y >= 0 ? count_invariants(space(node.y)) : 0;
    declare_weights(node, array_name(node.owner, "W"),
                    {n, 1 + count_invariants(space(node.x)) + of_y});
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
    if (model_.basis.scaled) text_.fail("a model with 'basis scaled' cannot have a message");
    node.kind = Node::Kind::kMessage;
    node.x = read_earlier("an input node");
    text_.expect("radial");
    node.n_kernel = text_.integer("the count after 'radial'", 1, kMaxRadial);
    node.space = space(node.x);
    for (const auto& [irrep, n] : node.space) {
      arrays_.declare(array_name(node.owner, "K" + irrep.name()), {n, node.n_kernel});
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
    } while (!text_.at_line_end() && lower_case(text_.peek()) != "shares" &&
             lower_case(text_.peek()) != "per-element");
    return result;
  }

  void read_tensor(Node& node, Node::Kind kind) {
    node.kind = kind;
    node.x = read_earlier("an input node");
    if (kind == Node::Kind::kProduct) node.y = read_earlier("an input node");
    text_.expect("->");
    node.space = read_space();
    node.per_element = text_.accept("per-element");
    if (node.per_element) text_.require_version(2, "'per-element'");
    if (text_.accept("shares")) {
      const Node& other = model_.nodes[read_earlier("the node after 'shares'")];
      if (other.kind != kind || other.space != node.space || space(other.x) != space(node.x) ||
          (node.y >= 0 && space(other.y) != space(node.y))) {
        text_.fail("a node shares only with one of the same kind and the same irreps in and out");
      }
      if (other.per_element != node.per_element) {
        text_.fail("a node and the one that it shares with must both be 'per-element', or neither");
      }
      node.owner = other.owner;
      return;
    }
    declare_blocks(node);
  }

  void declare_weights(const Node& node, const std::string& name, std::vector<int> extents) {
    if (node.per_element) extents.insert(extents.begin(), ArrayReader::kCentres);
    arrays_.declare(name, extents);
  }

  void declare_blocks(const Node& node) {
    Space unreached = node.space;
    for (const auto& [x, nx] : space(node.x)) {
      if (node.kind == Node::Kind::kLinear) {
        if (unreached.erase(x) > 0)
          declare_weights(node, array_name(node.owner, x), {node.space.at(x), nx});
        continue;
      }
      for (const auto& [y, ny] : space(node.y)) {
        for (const auto& [z, nz] : node.space) {
          if (!couples(x, y, z)) continue;
          declare_weights(node, array_name(node.owner, x, y, z), {nx, ny, nz});
          unreached.erase(z);
        }
      }
    }
    if (!unreached.empty()) {
      text_.fail("the inputs cannot give irrep " + unreached.begin()->first.name());
    }
  }

  TextReader& text_;
  ArrayReader& arrays_;
  const Model& model_;
};

}  // namespace

void read_node(TextReader& text, ArrayReader& arrays, Model& model) {
  model.nodes.push_back(NodeReader(text, arrays, model).read());
}

}  // namespace etn
