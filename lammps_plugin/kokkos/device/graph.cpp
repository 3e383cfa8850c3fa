#include "graph.h"

#include <algorithm>
#include <utility>

#include "etn/wigner.h"

namespace etn::kokkos {

Graph::Graph(const Potential& potential)
    : plan_(potential.plan()),
      weights_(potential.tables(double{}).weights),
      terms_(2 * plan_.n_slots) {
  result = terms_ + plan_.all_steps;
  n_rows = next_slope_ = result + 1;
  for (const Step& step : plan_.steps) n_rows += step.function == Step::kNoFunction ? 0 : step.n_a;
  std::vector<Channel> features;
  for (const Plan::FeatureBlock& block : plan_.feature_blocks) {
    for (int n = 0; n < block.n; ++n) {
      features.push_back({block.slot + n * (2 * block.l + 1), block.l});
    }
  }
  for (const Channel& feature : features) at(feature).wave = -1;
  for (const int slot : plan_.ones) at({slot, 0}).wave = -1;

  for (const Step& step : plan_.steps) {
    if (step.function != Step::kNoFunction) {
      add_function(step);
    } else if (step.pairs == Pairs::kNone) {
      add_mixes(step, step.a);
    } else {
      add_mixes(step, terms_ + step.store);
      add_terms(step, terms_ + step.store);
    }
  }
  for (const Dot& dot : plan_.dots) add_dot(dot);

  // The grade may read a slot that nothing writes.
  const auto n_described = static_cast<int>(potential.model().descriptor_size()) - 1;
  for (int k = 0; plan_.descriptor_slot >= 0 && k < n_described; ++k) {
    at({plan_.descriptor_slot + k, 0});
  }
  schedule({result, 0}, 0);
  int last = -1;
  for (auto sum = sums.begin(); sum->first < plan_.n_slots; ++sum) {
    last = std::max(last, schedule({sum->first, sum->second.l}, 0));
  }
  for (const Channel& feature : features) schedule({adjoint(feature.row), feature.l}, last + 1);
}

Sum& Graph::at(Channel channel) {
  Sum& sum = sums[channel.row];
  sum.l = channel.l;
  return sum;
}

bool Graph::is_zero(int weight, int species_stride) const {
  for (int s = 0; s < plan_.n_species; ++s) {
    if (weights_[weight + s * species_stride] != 0.0) return false;
  }
  return true;
}

void Graph::add_function(const Step& step) {
  for (int n = 0; n < step.n_a; ++n) {
    Sum& out = at({step.b + n, 0});
    out.inputs.push_back({step.a + n, Sum::kOne, 0});
    out.function = step.function;
    out.slope = next_slope_++;
    function_of_[out.slope] = step.b + n;
    add_product({adjoint(step.a + n), 0}, {out.slope, 0}, {adjoint(step.b + n), 0}, 1.0);
  }
}

void Graph::add_mixes(const Step& step, int terms) {
  const int size = 2 * step.lc + 1;
  for (int m = step.first_mix; m < step.first_mix + step.n_mixes; ++m) {
    const Mix& mix = plan_.mixes[m];
    for (int entry = 0; entry < mix.n_out * step.n_terms; ++entry) {
      const int weight = mix.weight + entry;
      if (is_zero(weight, mix.species_stride)) continue;
      const int in = terms + entry % step.n_terms * size;
      const int out = mix.out + entry / step.n_terms * size;
      at({out, step.lc}).inputs.push_back({in, weight, mix.species_stride});
      at({adjoint(in), step.lc}).inputs.push_back({adjoint(out), weight, mix.species_stride});
    }
  }
}

void Graph::add_terms(const Step& step, int row) {
  const double factor = 1.0 / scale(step.la, step.lb, step.lc);
  for (int i = 0; i < step.n_a; ++i) {
    const int end = last_partner(step.split, i, step.n_b);
    for (int j = first_partner(step.pairs, i); j < end; ++j, row += 2 * step.lc + 1) {
      const Channel a{step.a + i * (2 * step.la + 1), step.la};
      const Channel b{step.b + j * (2 * step.lb + 1), step.lb};
      const Channel by_term{adjoint(row), step.lc};
      if (sums.count(by_term.row) == 0) continue;  // no mix reads it
      at({row, step.lc}).products.push_back({a.l, b.l, 1.0, a.row, b.row});
      add_product({adjoint(a.row), a.l}, b, by_term, factor);
      add_product({adjoint(b.row), b.l}, by_term, a, factor);
    }
  }
}

// A channel that nothing writes is zero, and adds nothing.
void Graph::add_dot(const Dot& dot) {
  for (int k = 0; k < dot.size; ++k) {
    const int a = dot.a + k, b = dot.b + k;
    if (sums.count(a) == 0 || sums.count(b) == 0) continue;
    const int l = sums[a].l;
    add_product({result, 0}, {a, l}, {b, l}, 1.0 / wigner::real_3j(l, l, 0, 0, 0, 0));
    at({adjoint(a), l}).inputs.push_back({b, Sum::kOne, 0});
    at({adjoint(b), l}).inputs.push_back({a, Sum::kOne, 0});
  }
}

// Adds `factor` times the real 3-j symbol of (a, b, out), contracted with a and b.
void Graph::add_product(Channel out, Channel a, Channel b, double factor) {
  if (a.l > b.l) {
    std::swap(a, b);
    factor *= wigner::alternating(a.l + b.l + out.l);
  }
  at(out).products.push_back({a.l, b.l, factor * scale(a.l, b.l, out.l), a.row, b.row});
}

double Graph::scale(int la, int lb, int lc) {
  const auto [entry, is_new] = scales_.try_emplace({la, lb, lc});
  if (is_new) entry->second = CouplingTable(la, lb, lc).scale;
  return entry->second;
}

// Gives a channel, and all that it needs, the first possible wave from `earliest` on.
int Graph::schedule(Channel channel, int earliest) {
  const auto function = function_of_.find(channel.row);
  if (function != function_of_.end()) channel.row = function->second;
  Sum& sum = at(channel);
  if (sum.wave != Sum::kUnused) return sum.wave;
  int wave = earliest;
  const auto follow = [&](Channel other) { wave = std::max(wave, schedule(other, earliest) + 1); };
  for (const Sum::Input& input : sum.inputs) follow({input.row, sum.l});
  for (const Sum::Product& product : sum.products) {
    follow({product.a, product.la});
    follow({product.b, product.lb});
  }
  return sum.wave = wave;
}

}  // namespace etn::kokkos
