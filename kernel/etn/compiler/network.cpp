// A network is compiled either as written or folded. Folding multiplies order-2 tensors into the
// products that read them. Both inputs of a product are then often the same vector, so that only
// one of the blocks (x, y) and (y, x) is left, and products of the same inputs share their terms.
#include "etn/compiler/network.h"

#include <algorithm>
#include <array>
#include <map>
#include <numeric>
#include <tuple>
#include <utility>

#include "etn/error.h"
#include "etn/wigner.h"

namespace etn {
namespace {

using Cells = std::vector<int>;

// A block of slots.
struct Leg {
  int l = 0;
  int slot = 0;
  int n = 0;
  int size() const { return n * (2 * l + 1); }
  bool operator<(const Leg& other) const {
    return std::tie(l, slot) < std::tie(other.l, other.slot);
  }
};

// A block of a node's output: `base`, times `matrix` (n by base.n) unless that is empty.
struct Block {
  Leg base;
  int n = 0;
  Cells matrix;
};
using Value = std::map<Irrep, Block>;

// One block of an order-3 tensor.
struct Form {
  std::array<Leg, 3> legs;
  Cells cells;
};

struct TableSummary {
  double scale = 0.0;
  int operations = 0;  // for one pair of channels, forwards and backwards
};

Cells cells_of(const Array& array) {
  Cells cells(array.size);
  std::iota(cells.begin(), cells.end(), array.offset);
  return cells;
}

Pairs pairs_of(const Leg& a, const Leg& b, int lc) {
  if (a.slot != b.slot) return Pairs::kAll;
  return lc % 2 == 0 ? Pairs::kUpper : Pairs::kStrictlyUpper;
}

int count_pairs(const Leg& a, const Leg& b, int lc) {
  if (a.slot != b.slot) return a.n * b.n;
  return a.n * (a.n + (lc % 2 == 0 ? 1 : -1)) / 2;
}

class Compiler {
 public:
  // A dry compiler only counts operations and terms.
  Compiler(const Model& model, Plan& plan, bool fold, bool dry)
      : model_(model), plan_(plan), fold_(fold), dry_(dry), values_(model.nodes.size()) {}

  void run(const FeatureSlots& features) {
    const Node& last = model_.nodes.back();
    const int closing = closing_product();
    for (int index = 0; index < static_cast<int>(model_.nodes.size()); ++index) {
      const Node& node = model_.nodes[index];
      if (node.kind == Node::Kind::kFeatures) {
        for (const auto& [irrep, n] : node.space) {
          values_[index][irrep] = {{irrep.l, features[index][irrep.l], n}, n, {}};
        }
      } else if (node.kind == Node::Kind::kLinear) {
        values_[index] = linear(node);
      } else if (node.kind == Node::Kind::kProduct && index != closing) {
        values_[index] = product(node);
      } else if (node.kind == Node::Kind::kJoin) {
        values_[index] = join(node);
      } else if (node.kind == Node::Kind::kMessage || node.kind == Node::Kind::kPool) {
        values_[index] = exchange(node);
      }
    }
    if (closing >= 0) {
      close(model_.nodes[closing], closing == last.x ? last.y : last.x);
    } else if (last.kind == Node::Kind::kDot) {
      for (auto& [irrep, x] : values_[last.x]) {
        const Leg a = materialise(x);
        plan_.dots.push_back({a.slot, materialise(values_[last.y].at(irrep)).slot, a.size()});
      }
    } else {
      plan_.dots.push_back({materialise(values_.back().at(Irrep{})).slot, plan_.ones[0], 1});
    }
    finish();
  }

 private:
  struct PendingMix {
    Leg out;
    Cells cells;  // out.n by n_terms
  };
  struct PendingStep {
    Step step;
    std::vector<PendingMix> mixes;
  };

  // A product that only the final dot reads. The two make a trilinear form, any leg of which can
  // be treated as the output.
  int closing_product() const {
    const Node& last = model_.nodes.back();
    if (last.kind != Node::Kind::kDot) return -1;
    for (const int index : {last.x, last.y}) {
      int readers = 0;
      for (const Node& node : model_.nodes) {
        readers += (node.x == index ? 1 : 0) + (node.y == index ? 1 : 0);
      }
      if (readers == 1 && model_.nodes[index].kind == Node::Kind::kProduct) return index;
    }
    return -1;
  }

  Leg new_leg(int l, int n) {
    const Leg leg{l, plan_.n_slots, n};
    plan_.n_slots += leg.size();
    return leg;
  }

  void count_terms(long long count) { check_operations(n_terms_ += count); }

  // result[o][j][i] = sum over k of tensor[o][k][i] * block.matrix[k][j]
  Cells times_matrix(const Cells& tensor, int outer, int inner, const Block& block) {
    if (block.matrix.empty()) return tensor;
    const int n = block.base.n;
    count_terms(1LL * outer * n * inner * block.n);
    if (dry_) return {0};
    Cells result;
    for (int o = 0; o < outer; ++o) {
      for (int j = 0; j < n; ++j) {
        for (int i = 0; i < inner; ++i) {
          result.push_back(plan_.program.new_cells(1));
          for (int k = 0; k < block.n; ++k) {
            plan_.program.add(result.back(), 1.0, tensor[(o * block.n + k) * inner + i],
                              block.matrix[k * n + j]);
          }
        }
      }
    }
    return result;
  }

  Value linear(const Node& node) {
    Value value;
    for (const auto& [irrep, n] : node.space) {
      const Block& input = values_[node.x].at(irrep);
      const Cells matrix = cells_of(model_.array(array_name(node.owner, irrep)));
      value[irrep] = {input.base, n, times_matrix(matrix, n, 1, input)};
    }
    return value;
  }

  // Gives a block slots of its own.
  Leg materialise(Block& block) {
    if (block.matrix.empty()) return block.base;
    const Leg out = new_leg(block.base.l, block.n);
    copy(block, out);
    block = {out, out.n, {}};
    return out;
  }

  void copy(const Block& block, const Leg& out) {
    const Leg in = block.base;
    count_operations(2LL * out.size() * in.n);
    Cells matrix = block.matrix;
    for (int k = 0; block.matrix.empty() && !dry_ && k < in.n * in.n; ++k) {
      matrix.push_back(k % (in.n + 1) == 0 ? plan_.program.one() : plan_.program.zero());
    }
    const Step step{Pairs::kNone, in.l, 0, in.l, in.slot, in.n, 0, 0, in.n, 0, 0, 0};
    steps_.push_back({step, {{out, std::move(matrix)}}});
  }

  Value join(const Node& node) {
    Value value;
    for (const auto& [irrep, n] : node.space) {
      const Leg whole = new_leg(irrep.l, n);
      Leg part{irrep.l, whole.slot, 0};
      for (const int input : {node.x, node.y}) {
        const auto found = values_[input].find(irrep);
        if (found == values_[input].end()) continue;
        part = {irrep.l, part.slot + part.size(), found->second.n};
        copy(found->second, part);
      }
      value[irrep] = {whole, n, {}};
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
      const Leg in = materialise(block);
      const Leg out = new_leg(in.l, in.n);
      value[irrep] = {out, out.n, {}};
      for (int k = 0; k < in.size(); ++k) {
        result.in.push_back(in.slot + k);
        result.out.push_back(out.slot + k);
        result.weights.push_back(static_cast<int>(weights.size()) +
                                 k / irrep.size() * node.n_kernel);
      }
      if (node.kind == Node::Kind::kPool) continue;
      const Cells kernel = cells_of(model_.array(array_name(node.owner, "K" + irrep.name())));
      weights.insert(weights.end(), kernel.begin(), kernel.end());
    }
    result.first_step = static_cast<int>(steps_.size());
    plan_.exchanges.push_back(std::move(result));
    return value;
  }

  // The blocks of a product, written in terms of the slots that its legs read.
  std::vector<Form> forms(const Node& node, Value& third) {
    std::vector<Form> result;
    for (auto& [ix, x] : values_[node.x]) {
      for (auto& [iy, y] : values_[node.y]) {
        for (auto& [iz, z] : third) {
          if (!couples(ix, iy, iz)) continue;
          if (!fold_) {
            for (Block* block : {&x, &y, &z}) materialise(*block);
          }
          Cells cells = cells_of(model_.array(array_name(node.owner, ix, iy, iz)));
          cells = times_matrix(cells, x.n * y.n, 1, z);
          cells = times_matrix(cells, x.n, z.base.n, y);
          cells = times_matrix(cells, 1, y.base.n * z.base.n, x);
          result.push_back({{x.base, y.base, z.base}, std::move(cells)});
        }
      }
    }
    return result;
  }

  Value product(const Node& node) {
    Value value;
    for (const auto& [irrep, n] : node.space) value[irrep] = {new_leg(irrep.l, n), n, {}};
    for (const Form& form : forms(node, value)) {
      const bool swap = form.legs[1] < form.legs[0];
      emit(form, {swap ? 1 : 0, swap ? 0 : 1, 2}, form.legs[2]);
    }
    return value;
  }

  void close(const Node& node, int partner) {
    std::map<int, Leg> outputs;  // by the slot that each is dotted with
    for (const Form& form : forms(node, values_[partner])) {
      std::array<int, 3> sorted{0, 1, 2};
      std::stable_sort(sorted.begin(), sorted.end(),
                       [&](int i, int j) { return form.legs[i] < form.legs[j]; });
      const auto [i, j, k] = sorted;
      const std::array<std::array<int, 3>, 3> orders{{{i, j, k}, {i, k, j}, {j, k, i}}};
      const auto order = *std::min_element(
          orders.begin(), orders.end(),
          [&](const auto& p, const auto& q) { return cost(form, p) < cost(form, q); });
      const Leg& leg = form.legs[order[2]];
      if (outputs.count(leg.slot) == 0) {
        outputs[leg.slot] = new_leg(leg.l, leg.n);
        plan_.dots.push_back({outputs[leg.slot].slot, leg.slot, leg.size()});
      }
      emit(form, order, outputs[leg.slot]);
    }
  }

  const TableSummary& table(int la, int lb, int lc) {
    TableSummary& summary = tables_[{la, lb, lc}];
    if (summary.operations == 0) {
      const CouplingTable entries(la, lb, lc);
      summary = {entries.scale, 2 * entries.terms + 3 * entries.size};
    }
    return summary;
  }

  long long cost(const Form& form, const std::array<int, 3>& order) {
    const Leg& a = form.legs[order[0]];
    const Leg& b = form.legs[order[1]];
    const Leg& c = form.legs[order[2]];
    const bool shared = step_of_.count({a.slot, b.slot, c.l}) > 0;
    return 1LL * count_pairs(a, b, c.l) *
           ((shared ? 0 : table(a.l, b.l, c.l).operations) + 2 * c.size());
  }

  void count_operations(long long count) { check_operations(plan_.operations += count); }

  // The mix into `out` of the step that couples a and b; both are made if they are new.
  PendingMix& mix_of(const Leg& a, const Leg& b, const Leg& out) {
    const int n_terms = count_pairs(a, b, out.l);
    const auto [entry, is_new] = step_of_.try_emplace({a.slot, b.slot, out.l}, steps_.size());
    if (is_new) {
      const Pairs pairs = pairs_of(a, b, out.l);
      steps_.push_back({{pairs, a.l, b.l, out.l, a.slot, a.n, b.slot, b.n, n_terms, 0, 0, 0}, {}});
      count_operations(1LL * n_terms * table(a.l, b.l, out.l).operations);
    }
    std::vector<PendingMix>& mixes = steps_[entry->second].mixes;
    for (PendingMix& mix : mixes) {
      if (mix.out.slot == out.slot) return mix;
    }
    count_operations(2LL * n_terms * out.size());
    Cells cells(dry_ ? 0 : n_terms * out.n);
    std::iota(cells.begin(), cells.end(), plan_.program.new_cells(static_cast<int>(cells.size())));
    return mixes.emplace_back(PendingMix{out, std::move(cells)});
  }

  // Couples legs order[0] and order[1], and mixes them into `out`, which stands for the third.
  void emit(const Form& form, const std::array<int, 3>& order, const Leg& out) {
    const Leg& a = form.legs[order[0]];
    const Leg& b = form.legs[order[1]];
    const int n_terms = count_pairs(a, b, out.l);
    if (n_terms == 0) return;
    const Cells& target = mix_of(a, b, out).cells;
    count_terms(1LL * a.n * b.n * out.n);
    if (dry_) return;

    const double swap_sign = wigner::alternating(a.l + b.l + out.l);
    const bool cyclic = order[1] == (order[0] + 1) % 3;
    const double factor = table(a.l, b.l, out.l).scale * (cyclic ? 1.0 : swap_sign);
    const int strides[] = {form.legs[1].n * form.legs[2].n, form.legs[2].n, 1};
    const Pairs pairs = pairs_of(a, b, out.l);
    WeightProgram& program = plan_.program;
    for (int n = 0; n < out.n; ++n) {
      const auto cell = [&](int i, int j) {
        return form.cells[i * strides[order[0]] + j * strides[order[1]] + n * strides[order[2]]];
      };
      int term = n * n_terms;
      for (int i = 0; i < a.n; ++i) {
        for (int j = first_partner(pairs, i); j < b.n; ++j, ++term) {
          program.add(target[term], factor, cell(i, j), program.one());
          if (pairs != Pairs::kAll && i != j) {
            program.add(target[term], factor * swap_sign, cell(j, i), program.one());
          }
        }
      }
    }
  }

  void finish() {
    Cells& weights = plan_.program.weight_cells;
    for (auto& [step, mixes] : steps_) {
      step.first_mix = static_cast<int>(plan_.mixes.size());
      step.n_mixes = static_cast<int>(mixes.size());
      step.store = plan_.all_steps;
      if (step.pairs != Pairs::kNone) {
        const int size = step.n_terms * (2 * step.lc + 1);
        plan_.all_steps += size;
        plan_.largest_step = std::max(plan_.largest_step, size);
      }
      for (const PendingMix& mix : mixes) {
        plan_.mixes.push_back({mix.out.slot, mix.out.n, static_cast<int>(weights.size())});
        weights.insert(weights.end(), mix.cells.begin(), mix.cells.end());
      }
      plan_.steps.push_back(step);
    }
  }

  const Model& model_;
  Plan& plan_;
  bool fold_;
  bool dry_;
  long long n_terms_ = 0;
  std::vector<Value> values_;
  std::vector<PendingStep> steps_;
  std::map<std::array<int, 3>, std::size_t> step_of_;
  std::map<std::array<int, 3>, TableSummary> tables_;
};

// Beyond kMaxOperations if the network cannot be compiled in this way.
long long operations(const Model& model, const FeatureSlots& features, Plan plan, bool fold) {
  try {
    Compiler(model, plan, fold, true).run(features);
  } catch (const Error&) {
    return kMaxOperations + 1;
  }
  return plan.operations;
}

}  // namespace

void compile_network(const Model& model, const FeatureSlots& features, Plan& plan) {
  const long long as_written = operations(model, features, plan, false);
  const long long folded = operations(model, features, plan, true);
  check_operations(std::min(as_written, folded));
  Compiler(model, plan, folded < as_written, false).run(features);
}

}  // namespace etn
