// After the network, one thread per atom: its extrapolation grade (docs/model-file.md).
#pragma once

#include <cmath>

#include "../lists.h"
#include "chunk.h"
#include "program.h"

namespace etn::kokkos {

// It is always in double precision, as in Potential::describe().
struct Grade {
  using Slots = Column<double>;

  ETN_INLINE void operator()(int index) const {
    const int i = lists.centres[chunk.first + index];
    if (lists.sites[i].x == kAbsent) return;
    const Scratch<double> atom = chunk[index];
    describe(atom, atom.terms);
    const std::ptrdiff_t size = program.descriptor_size;
    const double* triangle = &program.grade[atom.species() * (size * (size + 1) / 2)];
    double total = 0.0;
    for (int row = 0; row < size; triangle += ++row) {
      double sum = 0.0;
      for (int k = 0; k <= row; ++k) sum += triangle[k] * atom.terms[k];
      total += sum * sum;
    }
    grades[i] = std::sqrt(total);
  }

  ETN_INLINE void describe(const Scratch<double>& atom, Slots descriptor) const {
    int next = 0;
    descriptor[next++] = 1.0;
    if (program.descriptor_slot >= 0) {
      for (; next < program.descriptor_size; ++next)
        descriptor[next] = atom.value[program.descriptor_slot + next - 1];
      return;
    }
    for (int b = 0; b < program.blocks.size; ++b) {
      const Plan::FeatureBlock block = program.blocks[b];
      const int size = 2 * block.l + 1;
      const Slots v = atom.value + block.slot;
      const Slots g = atom.adjoint + block.slot;
      for (int n = 0; block.l == 0 && n < block.n; ++n) descriptor[next++] = v[n];
      for (int n = 0; n < block.n; ++n) {
        for (int k = n; k < block.n; ++k)
          descriptor[next++] = dot(v + n * size, v + k * size, size);
      }
      for (int n = 0; n < block.n; ++n) {
        for (int k = 0; k < block.n; ++k)
          descriptor[next++] = dot(v + n * size, g + k * size, size);
      }
    }
  }

  static ETN_INLINE double dot(Slots a, Slots b, int size) {
    double sum = 0.0;
    for (int m = 0; m < size; ++m) sum += a[m] * b[m];
    return sum;
  }

  Program<double> program;
  Chunk<double> chunk;
  Lists lists;
  double* grades;  // by site
};

}  // namespace etn::kokkos
