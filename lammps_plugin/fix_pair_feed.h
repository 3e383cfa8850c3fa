// Keeps the per-atom values of fix pair in step with the atoms.
//
// That fix copies them once in a step, after the first evaluation. In a step with Monte Carlo
// trials or a line search, this is not the state that the step ends with, and a second run on the
// same step copies nothing. So the style writes to the fix's columns after every evaluation.
#pragma once

#include <array>
#include <string>
#include <vector>

#include "pointers.h"

namespace LAMMPS_NS {

class Fix;
class Pair;

class FixPairFeed : protected Pointers {
 public:
  enum Field { kGrade, kInputDerivatives, kNoField };

  FixPairFeed(LAMMPS* lmp, const Pair* pair) : Pointers(lmp), pair_(pair) {}

  // The field that fix pair knows by this name.
  static Field field_of(const std::string& name);

  // The number that a fix sets to 1 before it copies the field.
  int* trigger(Field field);

  // Call this from extract_peratom(). If a fix pair is being made, it notes which columns that has.
  void note_new_fix(int derivative_width);

  // Call this before a run. It forgets the fixes that are gone, and stops if one no longer fits.
  void check(int derivative_width);

  // Whether this evaluation must yield the field. The answer is the same on every rank.
  bool wants(Field field) const;

  // Hands the field, [local atom][its width], to the fixes that are due.
  void deliver(Field field, const double* values) const;

 private:
  // The columns of one fix that hold one field.
  struct Columns {
    std::string fix_id;
    int every;
    Field field;
    int first;
    int width;
    int fix_width;
  };
  using Triggers = std::array<int, kNoField>;

  Fix* fix_of(const Columns& columns) const;
  bool reads_this_style(Fix& fix, int every);
  bool is_due(const Columns& columns) const;

  const Pair* pair_;
  Triggers* triggers_ = nullptr;
  std::vector<Columns> columns_;
};

}  // namespace LAMMPS_NS
