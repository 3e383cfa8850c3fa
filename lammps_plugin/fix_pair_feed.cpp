#include "fix_pair_feed.h"

#include <algorithm>
#include <cstring>
#include <utility>

#include "atom.h"
#include "comm.h"
#include "error.h"
#include "fix.h"
#include "force.h"
#include "input.h"
#include "modify.h"
#include "output.h"
#include "update.h"

namespace LAMMPS_NS {
namespace {

// The places in "fix ID GROUP pair N STYLE FIELD FLAG ...", after the first word.
constexpr int kIdWord = 0;
constexpr int kStyleWord = 2;
constexpr int kEveryWord = 3;
constexpr int kFirstFieldWord = 5;

constexpr int kMinimising = 2;  // a value of Update::whichflag

}  // namespace

// "gamma" is PACE's name for the grade.
FixPairFeed::Field FixPairFeed::field_of(const std::string& name) {
  if (name == "grade" || name == "gamma") return kGrade;
  return name == "input_derivatives" ? kInputDerivatives : kNoField;
}

// The triggers are never freed, because a fix keeps writing to them after the style is replaced.
int* FixPairFeed::trigger(Field field) {
  if (triggers_ == nullptr) triggers_ = new Triggers{};
  return &(*triggers_)[field];
}

// The fix keeps its settings private, so they are read from the command that is making it.
void FixPairFeed::note_new_fix(int derivative_width) {
  char** const words = input->arg;
  if (input->narg <= kFirstFieldWord || std::strcmp(words[kStyleWord], "pair") != 0) return;
  const std::string id = words[kIdWord];
  if (modify->get_fix_by_id(id) != nullptr || !utils::is_integer(words[kEveryWord])) return;
  const int every = utils::inumeric(FLERR, words[kEveryWord], false, lmp);
  if (every < 1) return;

  const auto is_replaced = [&id](const Columns& columns) { return columns.fix_id == id; };
  columns_.erase(std::remove_if(columns_.begin(), columns_.end(), is_replaced), columns_.end());
  int first = 0;
  for (int k = kFirstFieldWord; k < input->narg; k += 2) {
    const Field field = field_of(words[k]);
    const int width = field == kInputDerivatives ? std::max(1, derivative_width) : 1;
    if (field != kNoField) columns_.push_back({id, every, field, first, width, 0});
    first += width;
  }
  for (Columns& columns : columns_) {
    if (columns.fix_id == id) columns.fix_width = first;
  }
}

void FixPairFeed::check(int derivative_width) {
  const auto is_gone = [this](const Columns& columns) {
    Fix* const fix = fix_of(columns);
    return fix == nullptr || !reads_this_style(*fix, columns.every);
  };
  columns_.erase(std::remove_if(columns_.begin(), columns_.end(), is_gone), columns_.end());
  for (const Columns& columns : columns_) {
    if (columns.field != kInputDerivatives || columns.width == derivative_width) continue;
    const std::string fix = "Pair style etn: fix " + columns.fix_id;
    if (derivative_width == 0) {
      error->all(FLERR, fix + " asks for input_derivatives, but the model has no inputs");
    }
    error->all(FLERR, fix + " was defined before this model, whose input_derivatives have " +
                          std::to_string(derivative_width) +
                          " columns; define it after pair_coeff");
  }
  if (columns_.empty() || comm->me != 0 || modify->get_fix_by_style("^sgcmc").empty()) return;
  error->warning(FLERR,
                 "Pair style etn: fix sgcmc swaps after the last evaluation of a step, so on its "
                 "steps the grades and derivatives of fix pair may miss the last swap");
}

bool FixPairFeed::wants(Field field) const {
  if (triggers_ != nullptr && (*triggers_)[field] != 0) return true;
  return std::any_of(columns_.begin(), columns_.end(), [&](const Columns& columns) {
    return columns.field == field && is_due(columns);
  });
}

void FixPairFeed::deliver(Field field, const double* values) const {
  for (const Columns& columns : columns_) {
    Fix* const fix = columns.field == field && is_due(columns) ? fix_of(columns) : nullptr;
    if (fix == nullptr) continue;
    for (int i = 0; i < atom->nlocal; ++i) {
      double* const row = columns.fix_width == 1 ? fix->vector_atom + i : fix->array_atom[i];
      std::copy_n(values + static_cast<std::size_t>(i) * columns.width, columns.width,
                  row + columns.first);
    }
  }
}

// Null if the id now means nothing, or a fix of another kind or width.
Fix* FixPairFeed::fix_of(const Columns& columns) const {
  Fix* const fix = modify->get_fix_by_id(columns.fix_id);
  if (fix == nullptr || std::strcmp(fix->style, "pair") != 0) return nullptr;
  return std::max(1, fix->size_peratom_cols) == columns.fix_width ? fix : nullptr;
}

// Under pair_style hybrid, the id may have passed to a fix that reads another style. A fix shows
// whom it reads by the trigger that it sets on a step that is due and that it has not yet seen.
bool FixPairFeed::reads_this_style(Fix& fix, int every) {
  if (force->pair == pair_) return true;
  if (triggers_ == nullptr) return false;
  *triggers_ = {};
  const bigint step = std::exchange(update->ntimestep, -2 * static_cast<bigint>(every));
  fix.pre_force(0);
  update->ntimestep = step;
  return std::exchange(*triggers_, {}) != Triggers{};
}

// Besides the fix's own steps, these are all that can end up in a dump. A minimisation that stops
// early announces its last evaluation by asking for output.
bool FixPairFeed::is_due(const Columns& columns) const {
  const bigint step = update->ntimestep;
  if (step % columns.every == 0 || update->setupflag != 0 || step == update->laststep) return true;
  return output->next_dump_any == step ||
         (update->whichflag == kMinimising && output->next_thermo == step);
}

}  // namespace LAMMPS_NS
