// Messages and pools: the nodes that carry numbers from atom to atom. Here an atom's numbers lie
// side by side in a row, and the lanes run along the row.
#pragma once

#include "etn/lanes/batches.h"
#include "etn/math/radial.h"

namespace etn::ETN_TARGET {

using DoubleBatch = Batch<kWidth<Doubles>>;

// The rows of all atoms for one exchange.
struct RowTable {
  static int vectors_for(const Exchange& exchange) {
    return (static_cast<int>(exchange.in.size()) + kWidth<Doubles> - 1) / kWidth<Doubles>;
  }

  Doubles* operator[](std::size_t row) const { return data + row * vectors; }
  double* numbers(std::size_t row = 0) const { return reinterpret_cast<double*>((*this)[row]); }
  int width() const { return vectors * kWidth<Doubles>; }

  // One lane of some slots to a row, and a row added to them.
  void set(std::size_t row, const std::vector<int>& places, const Doubles* slots, int lane) const {
    double* out = numbers(row);
    for (const int place : places) *out++ = slots[place][lane];
  }
  void add(std::size_t row, const std::vector<int>& places, Doubles* slots, int lane) const {
    const double* in = numbers(row);
    for (const int place : places) slots[place][lane] += *in++;
  }

  Doubles* data = nullptr;
  int vectors = 0;
};

// An atom with its neighbours inside the cutoff.
struct Surroundings {
  int site;
  const int* neighbours;
  int count;
};

// Sums over the neighbours of one atom, weighted by the kernel of a message.
class Messenger {
 public:
  Messenger(const Potential& potential, const Exchange& exchange, const Neighbourhoods& atoms)
      : atoms_(atoms),
        exchange_(exchange),
        basis_(potential.model().basis, potential.model().cutoff),
        n_radial_(exchange.n_radial),
        vectors_(RowTable::vectors_for(exchange)),
        kernel_{reserve<Doubles>(memory_[0], 2 * n_radial_ * vectors_), vectors_},
        by_kernel_{kernel_[n_radial_], vectors_} {
    const std::vector<double>& weights = potential.tables(double{}).weights;
    for (int a = 0; a < n_radial_; ++a) {
      for (std::size_t k = 0; k < exchange.weights.size(); ++k) {
        kernel_.numbers(a)[k] = weights[exchange.weights[k] + a];
      }
    }
  }

  // Evaluates the radial basis for the bonds of an atom, to which the calls below then refer.
  void visit(const Surroundings& atom) {
    constexpr int kLanes = kWidth<Doubles>;
    atom_ = atom;
    const int blocks = (atom.count + kLanes - 1) / kLanes;
    auto* table = reserve<Doubles>(memory_[1], 2 * std::max(n_radial_, 2) * blocks);
    values_ = reinterpret_cast<const double*>(table);
    stride_ = 2 * blocks * kLanes;
    slopes_ = values_ + stride_ / 2;
    const Site& centre = atoms_.sites[atom.site];
    for (int block = 0; block < blocks; ++block) {
      const Site* others[kLanes];
      for (int lane = 0; lane < kLanes; ++lane) {
        others[lane] =
            atoms_.sites + atom.neighbours[std::min(block * kLanes + lane, atom.count - 1)];
      }
      Doubles r[4];
      gather_sites(others, r);
      const Doubles d[] = {r[0] - centre.x, r[1] - centre.y, r[2] - centre.z};
      fill_basis(d[0] * d[0] + d[1] * d[1] + d[2] * d[2], table + block, blocks);
    }
  }

  // out = the sum over bonds of kernel times the neighbour's row. With `stretches`, by bond, the
  // change of the kernel stands in for it, and the sum is added.
  void gather(const RowTable& rows, const double* stretches, Doubles* out) const {
    for (int v = 0; v < vectors_; ++v) {
      Doubles sum = stretches != nullptr ? out[v] : Doubles{};
      for (int k = 0; k < atom_.count; ++k) {
        if (stretches == nullptr) {
          sum += kernel(values_ + k, v) * rows[row(k)][v];
        } else if (stretches[k] != 0.0) {
          sum += stretches[k] * kernel(slopes_ + k, v) * rows[row(k)][v];
        }
      }
      out[v] = sum;
    }
  }

  // The transpose of gather(), which always adds.
  void scatter(const Doubles* adjoint, const double* stretches, const RowTable& rows) const {
    for (int k = 0; k < atom_.count; ++k) {
      if (stretches != nullptr && stretches[k] == 0.0) continue;
      const double* basis = (stretches != nullptr ? slopes_ : values_) + k;
      const double factor = stretches != nullptr ? stretches[k] : 1.0;
      Doubles* out = rows[row(k)];
      for (int v = 0; v < vectors_; ++v) out[v] += factor * kernel(basis, v) * adjoint[v];
    }
  }

  // The derivative of adjoint times gather() by the length of bond k.
  double by_length(const Doubles* adjoint, const RowTable& rows, int k) const {
    Doubles sum{};
    const Doubles* other = rows[row(k)];
    for (int v = 0; v < vectors_; ++v) sum += kernel(slopes_ + k, v) * adjoint[v] * other[v];
    return sum_lanes(sum);
  }

  // Accumulates the derivative of the same by the coefficients of the kernel.
  void add_by_kernel(const Doubles* adjoint, const RowTable& rows, const double* stretches) const {
    for (int k = 0; k < atom_.count; ++k) {
      if (stretches != nullptr && stretches[k] == 0.0) continue;
      const double* basis = (stretches != nullptr ? slopes_ : values_) + k;
      const double factor = stretches != nullptr ? stretches[k] : 1.0;
      for (int v = 0; v < vectors_; ++v) {
        const Doubles term = factor * adjoint[v] * rows[row(k)][v];
        for (int a = 0; a < n_radial_; ++a) by_kernel_[a][v] += basis[a * stride_] * term;
      }
    }
  }

  // Moves what has accumulated to by_weights[Plan::n_weights()].
  void drain(double* by_weights) const {
    for (int a = 0; a < n_radial_; ++a) {
      for (std::size_t k = 0; k < exchange_.weights.size(); ++k) {
        by_weights[exchange_.weights[k] + a] += by_kernel_.numbers(a)[k];
      }
    }
    clear(by_kernel_.data, n_radial_ * vectors_);
  }

 private:
  std::size_t row(int bond) const { return atoms_.row(atom_.neighbours[bond]); }

  ETN_INLINE Doubles kernel(const double* basis, int v) const {
    Doubles sum{};
    for (int a = 0; a < n_radial_; ++a) sum += basis[a * stride_] * kernel_[a][v];
    return sum;
  }

  // Q_a goes to out[2 a blocks], and its derivative `blocks` further.
  void fill_basis(Doubles squared, Doubles* out, std::ptrdiff_t blocks) const {
    const Doubles inverse_r = inverse_root(squared);
    Doubles x, x_slope;
    basis_.variable(inverse_r, inverse(inverse_r + basis_.warp), x, x_slope);
    basis_.envelope(squared, squared * inverse_r, out[0], out[blocks]);
    out[2 * blocks] = x * out[0];
    out[3 * blocks] = x * out[blocks] + x_slope * out[0];
    for (int a = 2; a < n_radial_; ++a, out += 2 * blocks) {
      out[4 * blocks] = 2.0 * x * out[2 * blocks] - out[0];
      out[5 * blocks] = 2.0 * (x * out[3 * blocks] + x_slope * out[2 * blocks]) - out[blocks];
    }
  }

  const Neighbourhoods& atoms_;
  const Exchange& exchange_;
  RadialBasis<double> basis_;
  int n_radial_;
  int vectors_;
  Buffer memory_[2];
  RowTable kernel_;  // a row for each radial function
  RowTable by_kernel_;
  Surroundings atom_{};
  const double* values_ = nullptr;  // [a * stride_ + bond]
  const double* slopes_ = nullptr;
  std::ptrdiff_t stride_ = 0;
};

// Sets each row of `means` to the mean of `rows` over the atoms of its structure, which are
// consecutive. That is its own transpose.
inline void pool(const RowTable& rows, const int* structures, int first, int last,
                 const RowTable& means) {
  for (int end = first; first < last; first = end) {
    while (end < last && structures[end] == structures[first]) ++end;
    for (int v = 0; v < rows.vectors; ++v) {
      Doubles sum{};
      for (int row = first; row < end; ++row) sum += rows[row][v];
      for (int row = first; row < end; ++row)
        means[row][v] = sum / static_cast<double>(end - first);
    }
  }
}

}  // namespace etn::ETN_TARGET
