// The arrays of a model file: which ones its nodes call for, and their values.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "etn/file/text.h"
#include "etn/model.h"

namespace etn {

class ArrayReader {
 public:
  static constexpr int kElements = -1;  // an axis over the elements
  static constexpr int kCentres = -2;   // the same, or one over their embedding
  static constexpr int kPairs = -3;     // two such axes, or one over the embedding of a pair

  ArrayReader(TextReader& text, Model& model) : text_(text), model_(model) {}

  // Appends an array to the parameters of the model. The file must hold it. An extent may be
  // kElements, and the first may be kCentres or kPairs.
  void declare(const std::string& name, const std::vector<int>& extents);

  // Reads from the first `array` line to the word `end`.
  void read_all();

 private:
  // An array that the file may hold, and where its values go.
  struct Expected {
    std::vector<long long> extents;
    std::vector<double>* optional = nullptr;
    int offset = 0;
    int version = 1;
    bool found = false;
  };

  long long count_values(const std::vector<long long>& extents);
  void read_array();
  void check_length() const;
  void check_core() const;
  void check_core_distance() const;
  void check_screening() const;

  TextReader& text_;
  Model& model_;
  std::map<std::string, Expected> expected_;  // by name in lower case
  long long n_values_ = 0;
};

}  // namespace etn
