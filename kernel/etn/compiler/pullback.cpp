#include "etn/compiler/pullback.h"

#include <numeric>

namespace etn {
namespace {

// Finds the derivative by a cell on demand, so that cells which no coordinate needs cost nothing.
class CellLines {
 public:
  CellLines(const WeightProgram& program, const std::vector<double>& cells, Pullback& pullback)
      : pullback_(pullback),
        n_weights_(static_cast<int>(program.weight_cells.size())),
        first_(program.n_cells + 2),
        found_(program.n_cells, {kUnknown, 0.0F}) {
    for_each_use(program, cells, [&](int cell, Use /*use*/) { ++first_[cell + 2]; });
    std::partial_sum(first_.begin(), first_.end(), first_.begin());
    uses_.resize(first_.back());
    for_each_use(program, cells, [&](int cell, Use use) { uses_[first_[cell + 1]++] = use; });
  }

  // Appends `factor` times the derivative by a cell to a sum.
  void add(int cell, double factor, std::vector<Pullback::Entry>& sum) {
    if (found_[cell].line == kUnknown) find(cell);
    const auto [line, own_factor] = found_[cell];
    if (line != kZero) sum.push_back({line, static_cast<float>(factor * own_factor)});
  }

 private:
  static constexpr int kUnknown = -2;
  static constexpr int kZero = -1;

  struct Use {
    bool is_weight;
    int user;  // a weight, or a cell
    double factor;
  };

  template <class Visit>
  static void for_each_use(const WeightProgram& program, const std::vector<double>& cells,
                           Visit visit) {
    for (int k = 0; k < static_cast<int>(program.weight_cells.size()); ++k) {
      visit(program.weight_cells[k], Use{true, k, 1.0});
    }
    for (const WeightProgram::Term& term : program.terms) {
      visit(term.left, Use{false, term.target, term.factor * cells[term.right]});
      if (term.right == program.one()) continue;
      visit(term.right, Use{false, term.target, term.factor * cells[term.left]});
    }
  }

  // A cell with one use shares the line of its user.
  void find(int cell) {
    std::vector<Pullback::Entry> sum;
    for (int k = first_[cell]; k < first_[cell + 1]; ++k) {
      const Use& use = uses_[k];
      use.is_weight ? sum.push_back({use.user, 1.0F}) : add(use.user, use.factor, sum);
    }
    if (sum.size() < 2) {
      found_[cell] = sum.empty() ? Pullback::Entry{kZero, 0.0F} : sum[0];
      return;
    }
    found_[cell] = {n_weights_ + pullback_.n_sums(), 1.0F};
    pullback_.entries.insert(pullback_.entries.end(), sum.begin(), sum.end());
    pullback_.ends.push_back(static_cast<int>(pullback_.entries.size()));
  }

  Pullback& pullback_;
  const int n_weights_;
  std::vector<int> first_;  // by cell: the first of its uses
  std::vector<Use> uses_;
  std::vector<Pullback::Entry> found_;  // by cell
};

}  // namespace

Pullback::Pullback(const WeightProgram& program, const std::vector<double>& cells,
                   const Coordinates& coordinates) {
  CellLines lines(program, cells, *this);
  std::vector<Entry> last_entries;
  std::vector<int> last_ends;
  const bool plain = coordinates.starts == nullptr;
  for (int index = 0; index < (plain ? program.n_parameters : coordinates.count); ++index) {
    if (plain) {
      lines.add(index, 1.0, last_entries);
    } else {
      for (int k = coordinates.starts[index]; k < coordinates.starts[index + 1]; ++k) {
        lines.add(coordinates.parameters[k], coordinates.factors[k], last_entries);
      }
    }
    last_ends.push_back(static_cast<int>(last_entries.size()));
  }
  n_inner = n_sums();
  for (const int end : last_ends) ends.push_back(static_cast<int>(entries.size()) + end);
  entries.insert(entries.end(), last_entries.begin(), last_entries.end());
}

}  // namespace etn
