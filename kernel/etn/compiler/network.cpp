// A network is compiled either as written or folded. Folding multiplies order-2 tensors into the
// products that read them. Both inputs of a product are then often the same vector, so that only
// one of the blocks (x, y) and (y, x) is left, and products of the same inputs share their terms.
#include "etn/compiler/network.h"

#include <algorithm>
#include <map>
#include <utility>

#include "etn/compiler/invariants.h"
#include "etn/compiler/steps.h"
#include "etn/error.h"

namespace etn {
namespace {

class Compiler {
 public:
  // A dry compiler only counts operations and terms.
  Compiler(const Model& model, std::vector<Value> features, Plan& plan, bool fold, bool dry)
      : model_(model),
        plan_(plan),
        fold_(fold),
        folder_(plan.program, dry),
        steps_(plan, folder_),
        invariants_(plan, folder_, steps_),
        values_(std::move(features)) {}

  void run() {
    const Node& last = model_.nodes.back();
    const int closing = closing_product();
    place_products(closing);
    for (int index = 0; index < static_cast<int>(model_.nodes.size()); ++index) {
      if (index != closing) compile(model_.nodes[index], values_[index]);
    }
    if (closing >= 0) {
      close(model_.nodes[closing], closing == last.x ? last.y : last.x);
    } else if (last.kind == Node::Kind::kDot) {
      for (auto& [irrep, x] : values_[last.x]) {
        const Leg a = steps_.materialise(x);
        plan_.dots.push_back(
            {a.slot, steps_.materialise(values_[last.y].at(irrep)).slot, a.size()});
      }
    } else {
      plan_.dots.push_back({steps_.materialise(values_.back().at(Irrep{})).slot, plan_.ones[0], 1});
    }
    if (model_.descriptor_node >= 0) {
      plan_.descriptor_slot = steps_.materialise(values_[model_.descriptor_node].at(Irrep{})).slot;
    }
    if (!folder_.dry()) steps_.finish();
  }

 private:
  void compile(const Node& node, Value& value) {
    switch (node.kind) {
      case Node::Kind::kFeatures:  // already placed
      case Node::Kind::kDot:       // left to run()
        break;
      case Node::Kind::kLinear:
        value = linear(node);
        break;
      case Node::Kind::kProduct:
        product(node, value);
        break;
      case Node::Kind::kJoin:
        value = join(node);
        break;
      case Node::Kind::kMessage:
      case Node::Kind::kPool:
        value = exchange(node);
        break;
      case Node::Kind::kFunction:
        value = function(node);
        break;
      case Node::Kind::kNormalise:
        invariants_.normalise(values_[node.x], value);
        break;
      case Node::Kind::kLayer:
        value = layer(node);
        break;
    }
  }

  // A product that only the final dot reads. The two make a trilinear form, any leg of which can
  // be treated as the output.
  int closing_product() const {
    const Node& last = model_.nodes.back();
    if (last.kind != Node::Kind::kDot) return -1;
    for (const int index : {last.x, last.y}) {
      int readers = index == model_.descriptor_node ? 1 : 0;
      for (const Node& node : model_.nodes) {
        readers += (node.x == index ? 1 : 0) + (node.y == index ? 1 : 0);
      }
      if (readers == 1 && model_.nodes[index].kind == Node::Kind::kProduct) return index;
    }
    return -1;
  }

  Slices tensor(const Node& node, const std::string& name) const {
    return slices_of(model_.array(name), node.per_element ? model_.n_species() : 1);
  }

  Value linear(const Node& node) {
    Value value;
    for (const auto& [irrep, n] : node.space) {
      const Block& input = values_[node.x].at(irrep);
      const Slices matrix = tensor(node, array_name(node.owner, irrep));
      value[irrep] = {input.base, n, folder_.onto_base(matrix, n, 1, input), {}};
    }
    return value;
  }

  Value function(const Node& node) {
    const Leg in = steps_.materialise(values_[node.x].at(Irrep{}));
    return {{Irrep{}, Block::of(steps_.add_function(node.function, in))}};
  }

  Value layer(const Node& node) {
    std::vector<Value*> inputs{&values_[node.x]};
    if (node.y >= 0) inputs.push_back(&values_[node.y]);
    const Slices matrix = tensor(node, array_name(node.owner, "W"));
    const Leg sums = invariants_.mix(inputs, matrix, node.space.at(Irrep{}));
    return {
        {Irrep{}, Block::of(node.function < 0 ? sums : steps_.add_function(node.function, sums))}};
  }

  Value join(const Node& node) {
    Value value = values_[node.x];
    for (const auto& [irrep, y] : values_[node.y]) {
      const auto [entry, is_new] = value.try_emplace(irrep, y);
      if (is_new) continue;
      Block& x = entry->second;
      if (touch(x, y)) {
        x = joined(x, y);
        continue;
      }
      const Leg first = steps_.new_leg(irrep.l, x.n);
      steps_.add_copy(x, first);
      steps_.add_copy(y, steps_.new_leg(irrep.l, y.n));
      x = Block::of({irrep.l, first.slot, x.n + y.n});
    }
    return value;
  }

  // The kernels of messages are the first weights.
  Value exchange(const Node& node) {
    Cells& weights = plan_.program.weight_cells;
    Exchange result;
    result.n_radial = node.n_kernel;
    Value value;
    for (auto& [irrep, block] : values_[node.x]) {
      const Leg in = steps_.materialise(block);
      const Leg out = steps_.new_leg(in.l, in.n);
      value[irrep] = Block::of(out);
      for (int k = 0; k < in.size(); ++k) {
        result.in.push_back(in.slot + k);
        result.out.push_back(out.slot + k);
        result.weights.push_back(static_cast<int>(weights.size()) +
                                 k / irrep.size() * node.n_kernel);
      }
      if (node.kind == Node::Kind::kPool) continue;
      const Cells kernel = tensor(node, array_name(node.owner, "K" + irrep.name()))[0];
      weights.insert(weights.end(), kernel.begin(), kernel.end());
    }
    result.first_step = steps_.size();
    plan_.exchanges.push_back(std::move(result));
    return value;
  }

  // The blocks of a product, written in terms of the slots that its legs read. If any depends on
  // the centre's species, all get a slice for each.
  std::vector<Form> forms(const Node& node, Value& third) {
    std::vector<Form> result;
    std::size_t n_slices = 1;
    for (auto& [ix, x] : values_[node.x]) {
      for (auto& [iy, y] : values_[node.y]) {
        for (auto& [iz, z] : third) {
          if (!couples(ix, iy, iz)) continue;
          for (Block* block : {&x, &y, &z}) {
            if (!fold_ && !block->matrix.empty()) steps_.materialise(*block);
          }
          Slices cells = tensor(node, array_name(node.owner, ix, iy, iz));
          cells = folder_.onto_base(cells, x.n * y.n, 1, z);
          cells = folder_.onto_base(cells, x.n, z.base.n, y);
          cells = folder_.onto_base(cells, 1, y.base.n * z.base.n, x);
          n_slices = std::max(n_slices, cells.size());
          result.push_back({{x.base, y.base, z.base}, std::move(cells)});
        }
      }
    }
    for (Form& form : result) {
      if (form.cells.size() == n_slices) continue;
      const Cells shared = form.cells[0];
      folder_.count_terms(static_cast<long long>(n_slices) * static_cast<long long>(shared.size()));
      form.cells.resize(n_slices, shared);
    }
    return result;
  }

  // The outputs of all products lie side by side for each irrep. Products that share their terms
  // then need one mix for all of them, and a join of products needs no copy. Normalised
  // vectors lie among them.
  void place_products(int closing) {
    std::map<Irrep, std::vector<int>> products;
    for (int index = 0; index < static_cast<int>(model_.nodes.size()); ++index) {
      const Node::Kind kind = model_.nodes[index].kind;
      if (index == closing || (kind != Node::Kind::kProduct && kind != Node::Kind::kNormalise))
        continue;
      for (const auto& [irrep, n] : model_.nodes[index].space) products[irrep].push_back(index);
    }
    for (const auto& [irrep, indices] : products) {
      for (const int index : indices) {
        const int n = model_.nodes[index].space.at(irrep);
        values_[index][irrep] = Block::of(steps_.new_leg(irrep.l, n));
      }
    }
  }

  void product(const Node& node, Value& value) {
    for (const Form& form : forms(node, value)) {
      const bool swap = form.legs[1] < form.legs[0];
      steps_.add_form(form, {swap ? 1 : 0, swap ? 0 : 1, 2}, form.legs[2]);
    }
  }

  void close(const Node& node, int partner) {
    std::map<Leg, Leg> outputs;  // by the leg that each is dotted with
    for (const Form& form : forms(node, values_[partner])) {
      const Order order = cheapest_order(form);
      const Leg& leg = form.legs[order[2]];
      if (outputs.count(leg) == 0) {
        outputs[leg] = steps_.new_leg(leg.l, leg.n);
        plan_.dots.push_back({outputs[leg].slot, leg.slot, leg.size()});
      }
      steps_.add_form(form, order, outputs[leg]);
    }
  }

  Order cheapest_order(const Form& form) {
    Order sorted{0, 1, 2};
    std::stable_sort(sorted.begin(), sorted.end(),
                     [&](int i, int j) { return form.legs[i] < form.legs[j]; });
    const auto [i, j, k] = sorted;
    return std::min({Order{i, j, k}, Order{i, k, j}, Order{j, k, i}},
                    [&](const Order& p, const Order& q) {
                      return steps_.cost(form, p) < steps_.cost(form, q);
                    });
  }

  const Model& model_;
  Plan& plan_;
  bool fold_;
  Folder folder_;
  StepList steps_;
  Invariants invariants_;
  std::vector<Value> values_;  // by node
};

// Beyond kMaxOperations if the network cannot be compiled in this way.
long long operations(const Model& model, const std::vector<Value>& features, Plan plan, bool fold) {
  try {
    Compiler(model, features, plan, fold, true).run();
  } catch (const Error&) {
    return kMaxOperations + 1;
  }
  return plan.operations;
}

}  // namespace

void compile_network(const Model& model, const std::vector<Value>& features, Plan& plan) {
  const long long as_written = operations(model, features, plan, false);
  const long long folded = operations(model, features, plan, true);
  check_operations(std::min(as_written, folded));
  Compiler(model, features, plan, folded < as_written, false).run();
}

}  // namespace etn
