// Messages: sums of rows over the neighbours of an atom, weighted by functions of the distance.
#pragma once

#include "etn/math/radial.h"
#include "etn/md/rows.h"
#include "etn/simd/intrinsics.h"

namespace etn::ETN_TARGET {

// An atom with its neighbours inside the cutoff.
struct Surroundings {
  int site;
  const int* neighbours;
  int count;
  const double* seen_lengths = nullptr;  // by bond, if the core puts them in place of the true ones
};

// Sums over the neighbours of one atom, weighted by the kernel of a message.
class Messenger {
 public:
  Messenger(const Potential& potential, const Exchange& exchange, const Neighbourhoods& atoms)
      : atoms_(atoms),
        exchange_(exchange),
        basis_(potential.model().basis, potential.model().cutoff),
        n_radial_((exchange.n_radial + kRun - 1) / kRun * kRun),
        vectors_(RowTable::vectors_for(exchange)),
        coefficients_{reserve<Doubles>(memory_[0], 2 * n_radial_ * vectors_), vectors_},
        by_coefficients_{coefficients_[n_radial_], vectors_} {
    const std::vector<double>& weights = potential.tables(double{}).weights;
    for (int a = 0; a < exchange.n_radial; ++a) {
      for (std::size_t k = 0; k < exchange.weights.size(); ++k) {
        coefficients_.numbers(a)[k] = weights[exchange.weights[k] + a];
      }
    }
  }

  // Evaluates the kernel on the bonds of an atom, to which the calls below then refer. Those that
  // deal with lengths need `with_slopes`.
  void visit(const Surroundings& atom, bool with_slopes) {
    constexpr int kLanes = kWidth<Doubles>;
    count_ = atom.count;
    const int blocks = (count_ + kLanes - 1) / kLanes;
    auto* table = reserve<Doubles>(memory_[1], 2 * (n_radial_ * blocks + vectors_ * count_));
    basis_values_ = reinterpret_cast<const double*>(table);
    stride_ = 2 * blocks * kLanes;
    basis_slopes_ = basis_values_ + stride_ / 2;
    kernels_ = {table + 2 * n_radial_ * blocks, vectors_};
    slopes_ = {kernels_[count_], vectors_};
    rows_.resize(count_);
    for (int k = 0; k < count_; ++k) rows_[k] = atoms_.row(atom.neighbours[k]);
    const Site& centre = atoms_.sites[atom.site];
    for (int block = 0; block < blocks; ++block) {
      const Site* others[kLanes];
      ETN_UNROLL
      for (int lane = 0; lane < kLanes; ++lane) {
        others[lane] = atoms_.sites + atom.neighbours[std::min(block * kLanes + lane, count_ - 1)];
      }
      Doubles r[4];
      gather_sites(others, r);
      const Doubles d[] = {r[0] - centre.x, r[1] - centre.y, r[2] - centre.z};
      Doubles squared = d[0] * d[0] + d[1] * d[1] + d[2] * d[2];
      for (int lane = 0; atom.seen_lengths != nullptr && lane < kLanes; ++lane) {
        const double seen = atom.seen_lengths[std::min(block * kLanes + lane, count_ - 1)];
        squared[lane] = std::min(seen * seen, basis_.cutoff_squared);
      }
      fill_basis(squared, table + block, blocks);
    }
    expand(basis_values_, kernels_);
    if (with_slopes) expand(basis_slopes_, slopes_);
  }

  // out = the sum over bonds of kernel times the neighbour's row.
  void gather(const RowTable rows, Doubles* out) const {
    for (int v = 0; v < vectors_; ++v) {
      Doubles sum{};
      for (int k = 0; k < count_; ++k) sum += kernels_[k][v] * rows[rows_[k]][v];
      out[v] = sum;
    }
  }

  // The transpose of gather(), which adds.
  void scatter(const Doubles* adjoint, const RowTable rows) const {
    const RowTable kernels = kernels_;
    for (int k = 0, n = count_; k < n; ++k) {
      Doubles* out = rows[rows_[k]];
      for (int v = 0; v < rows.vectors; ++v) out[v] += kernels[k][v] * adjoint[v];
    }
  }

  // These add the changes of the two above when the bonds lengthen by `stretches`.
  void gather_change(const RowTable rows, const double* stretches, Doubles* out) const {
    for (int k = 0; k < count_; ++k) {
      for (int v = 0; v < vectors_ && stretches[k] != 0.0; ++v) {
        out[v] += stretches[k] * slopes_[k][v] * rows[rows_[k]][v];
      }
    }
  }

  void scatter_change(const Doubles* adjoint, const double* stretches, const RowTable rows) const {
    for (int k = 0; k < count_; ++k) {
      for (int v = 0; v < vectors_ && stretches[k] != 0.0; ++v) {
        rows[rows_[k]][v] += stretches[k] * slopes_[k][v] * adjoint[v];
      }
    }
  }

  // The derivative of adjoint times gather() by the length of bond k.
  double by_length(const Doubles* adjoint, const RowTable rows, int k) const {
    Doubles sum{};
    for (int v = 0; v < vectors_; ++v) sum += slopes_[k][v] * adjoint[v] * rows[rows_[k]][v];
    return sum_lanes(sum);
  }

  // Accumulates the change of its derivative by the coefficients of the kernel.
  void add_by_coefficients(const Doubles* adjoint, const Doubles* adjoint_change,
                           const RowTable rows, const RowTable row_changes,
                           const double* stretches) const {
    for (int v = 0; v < vectors_; ++v) {
      for (int first = 0; first < n_radial_; first += kRun) {
        Doubles sums[kRun] = {};
        for (int k = 0; k < count_; ++k) {
          const Doubles row = rows[rows_[k]][v];
          const Doubles by_value = adjoint_change[v] * row + adjoint[v] * row_changes[rows_[k]][v];
          const Doubles by_slope = stretches[k] * adjoint[v] * row;
          ETN_UNROLL
          for (int a = 0; a < kRun; ++a) {
            const std::ptrdiff_t place = (first + a) * stride_ + k;
            sums[a] += basis_values_[place] * by_value + basis_slopes_[place] * by_slope;
          }
        }
        for (int a = 0; a < kRun; ++a) by_coefficients_[first + a][v] += sums[a];
      }
    }
  }

  // Moves what has accumulated to by_weights[Plan::n_weights()].
  void drain(double* by_weights) const {
    for (int a = 0; a < exchange_.n_radial; ++a) {
      for (std::size_t k = 0; k < exchange_.weights.size(); ++k) {
        by_weights[exchange_.weights[k] + a] += by_coefficients_.numbers(a)[k];
      }
    }
    clear(by_coefficients_.data, n_radial_ * vectors_);
  }

 private:
  // Radial functions whose coefficients stay in registers together.
  static constexpr int kRun = 6;
  static_assert(kMaxRadial % kRun == 0, "padding to whole runs must stay within the limit");

  // From the basis to a row for each bond.
  void expand(const double* basis, const RowTable out) const {
    const std::ptrdiff_t stride = stride_;
    for (int first = 0; first < n_radial_; first += kRun, basis += kRun * stride) {
      for (int v = 0; v < out.vectors; ++v) {
        Doubles coefficients[kRun];
        ETN_UNROLL
        for (int a = 0; a < kRun; ++a) coefficients[a] = coefficients_[first + a][v];
        for (int k = 0, n = count_; k < n; ++k) {
          Doubles sum = first > 0 ? out[k][v] : Doubles{};
          ETN_UNROLL
          for (int a = 0; a < kRun; ++a) sum += basis[a * stride + k] * coefficients[a];
          out[k][v] = sum;
        }
      }
    }
  }

  // Q_a goes to out[2 a blocks], and its derivative `blocks` further.
  void fill_basis(Doubles squared, Doubles* out, std::ptrdiff_t blocks) const {
    const Doubles inverse_r = inverse_root(squared);
    Dual<Doubles> x, envelope;  // with their derivatives by the length
    basis_.variable(inverse_r, inverse(inverse_r + basis_.warp), x.value, x.change);
    basis_.envelope(squared, squared * inverse_r, envelope.value, envelope.change);
    Dual<Doubles> q[kMaxRadial];
    chebyshev(x, envelope, n_radial_, q);
    for (int a = 0, n = n_radial_; a < n; ++a, out += 2 * blocks) {
      out[0] = q[a].value;
      out[blocks] = q[a].change;
    }
  }

  const Neighbourhoods& atoms_;
  const Exchange& exchange_;
  RadialBasis<double> basis_;
  int n_radial_;  // padded to whole runs
  int vectors_;
  Buffer memory_[2];
  RowTable coefficients_;  // a row for each radial function
  RowTable by_coefficients_;

  // Of the atom's bonds:
  int count_ = 0;
  std::vector<std::size_t> rows_;
  RowTable kernels_;
  RowTable slopes_;
  const double* basis_values_ = nullptr;  // [a * stride_ + bond]
  const double* basis_slopes_ = nullptr;
  std::ptrdiff_t stride_ = 0;
};

}  // namespace etn::ETN_TARGET
