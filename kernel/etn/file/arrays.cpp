#include "etn/file/arrays.h"

#include <algorithm>
#include <utility>

#include "etn/limits.h"

namespace etn {

long long ArrayReader::count_values(const std::vector<long long>& extents) {
  long long size = 1;
  for (const long long extent : extents) size *= std::min(extent, kMaxValues + 1);
  n_values_ += size;
  if (n_values_ > kMaxValues) text_.fail("a model has at most 8,000,000 values");
  return size;
}

void ArrayReader::declare(const std::string& name, const std::vector<int>& extents) {
  const Embedding& embedding = model_.embedding;
  Array array{name, {}, static_cast<int>(n_values_)};
  for (const int extent : extents) {
    if (extent >= 0) {
      array.extents.push_back(extent);
    } else if (extent == kElements || embedding.empty()) {
      for (int k = 0; k < (extent == kPairs ? 2 : 1); ++k) {
        array.element_axes |= 1U << array.extents.size();
        array.extents.push_back(model_.n_species());
      }
    } else {
      array.embedded = extent == kPairs ? Array::Embedded::kPair : Array::Embedded::kElement;
      array.extents.push_back(extent == kPairs ? embedding.n_hidden + 1 : embedding.n_element);
    }
  }
  Expected entry{{array.extents.begin(), array.extents.end()}, nullptr, array.offset};
  array.size = static_cast<int>(count_values(entry.extents));
  model_.arrays.push_back(std::move(array));
  expected_[lower_case(name)] = std::move(entry);
}

void ArrayReader::read_all() {
  for (const OptionalArray& array : model_.optional_arrays()) {
    expected_[array.name] = {array.extents, &(model_.*array.values), 0, array.version};
  }
  model_.parameters.resize(n_values_);
  for (; !text_.accept("end"); text_.advance()) {
    text_.expect("array");
    read_array();
  }
  for (const Array& array : model_.arrays) {
    if (!expected_[lower_case(array.name)].found) text_.fail("array " + array.name + " is missing");
  }
  check_length();
  check_core();
  check_core_distance();
  check_screening();
}

void ArrayReader::read_array() {
  const std::string name(text_.word("the array's name"));
  const auto entry = expected_.find(lower_case(name));
  if (entry == expected_.end()) text_.fail("this network has no array " + quoted(name));
  Expected& array = entry->second;
  if (array.found) text_.fail("array " + name + " is given twice");
  text_.require_version(array.version, "array " + name);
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

void ArrayReader::check_length() const {
  if (model_.basis.scaled && model_.length.empty()) text_.fail("array length is missing");
  if (!model_.basis.scaled && !model_.length.empty())
    text_.fail("array length needs 'basis scaled'");
  for (const double length : model_.length) {
    if (length < kMinLength || length > kMaxCutoff) {
      text_.fail("the values of array length must be from 0.01 to 20 Angstrom");
    }
  }
}

void ArrayReader::check_core() const {
  const auto& distance = model_.core_distance;
  const auto& density = model_.core_density;
  const bool screened = !model_.core_screening.empty();
  if (screened && !model_.core_energy.empty()) {
    text_.fail("a model has either core.energy or core.screening, not both");
  }
  if (model_.adds_repulsion() && model_.core_energy.empty() && !screened && text_.version() >= 3) {
    if (!model_.is_local()) text_.fail("core.distance alone cannot go with a message or a pool");
    return;
  }
  if (distance.empty() != density.empty() ||
      distance.empty() != (model_.core_energy.empty() && !screened)) {
    text_.fail(std::string("core.distance, core.density and ") +
               (screened ? "core.screening" : "core.energy") + " must come together");
  }
  if (model_.basis.scaled && !density.empty()) {
    text_.fail("with 'basis scaled', the only core is core.distance alone");
  }
  for (std::size_t s = 0; s < density.size() / 2; ++s) {
    if (density[2 * s] < 0 || density[2 * s] + 1e-6 > density[2 * s + 1]) {
      text_.fail("each row of core.density must hold two rising values from 0 up");
    }
  }
}

void ArrayReader::check_core_distance() const {
  const auto& distance = model_.core_distance;
  const std::size_t n = distance.empty() ? 0 : model_.n_species();
  for (std::size_t s = 0; s < n; ++s) {
    for (std::size_t t = 0; t < n; ++t) {
      const double* range = &distance[2 * (s * n + t)];
      if (range[0] < 0 || range[0] + 1e-6 > range[1] || range[1] > model_.cutoff ||
          !std::equal(range, range + 2, &distance[2 * (t * n + s)])) {
        text_.fail("core.distance must be symmetric, with rising values from 0 to the cutoff");
      }
    }
  }
}

void ArrayReader::check_screening() const {
  const std::vector<double>& screening = model_.core_screening;
  const std::size_t n = model_.n_species();
  for (std::size_t k = 0; k < screening.size(); ++k) {
    const std::size_t mirror = 2 * (k / 2 % n * n + k / 2 / n) + k % 2;
    if (screening[k] <= 0 || screening[k] > kMaxScreening || screening[k] != screening[mirror]) {
      text_.fail("core.screening must be symmetric, with positive values up to 1,000,000");
    }
  }
}

}  // namespace etn
