// What a model reads besides positions and elements, and the polynomials that it makes of them.
#pragma once

#include <string>
#include <vector>

namespace etn {

struct Input {
  enum class Kind { kScalar, kVector, kGlobal };
  std::string name;
  Kind kind = Kind::kScalar;
  double centre = 0.0;
  double spread = 1.0;
  int degree = 1;
  int column = 0;  // of its first value in an atom's row

  int width() const { return kind == Kind::kVector ? 3 : 1; }
};

// Each atom has a row of width() values. A null row is the typical one, for which every polynomial
// but the first is zero. docs/model-file.md defines the polynomials and their order.
class Inputs {
 public:
  void add(Input input);

  const std::vector<Input>& list() const { return list_; }
  bool empty() const { return list_.empty(); }
  int width() const { return width_; }
  int n_own() const { return n_own_; }            // polynomials of a centre, with the constant
  int n_other() const { return n_other_; }        // of a neighbour, which leave out global inputs
  int n_products() const { return n_products_; }  // powers of the product of two vectors
  int n_monomials() const { return n_own_ * n_other_ * n_products_; }

  void own(const double* row, double* values) const;
  void monomials(const double* centre, const double* neighbour, double* values) const;

  // These turn derivatives by those values into derivatives by the rows, which they add to.
  void add_own_derivatives(const double* row, const double* by_values, double* by_row) const;
  void add_derivatives(const double* centre, const double* neighbour, const double* by_values,
                       double* by_centre, double* by_neighbour) const;

 private:
  struct Factors;
  void powers(const double* row, bool with_global, double* values) const;
  void add_power_derivatives(const double* row, bool with_global, const double* by_values,
                             double* by_row) const;

  std::vector<Input> list_;
  int vector_ = -1;  // place in the list
  int width_ = 0;
  int n_own_ = 1;
  int n_other_ = 1;
  int n_products_ = 1;
};

}  // namespace etn
