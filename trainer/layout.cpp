#include "layout.h"

#include <algorithm>

#include "etn/error.h"

namespace etn::trainer {

Layout::Layout(const Model& model)
    : potential(restricted(model, {0})),
      lengths(model.length),
      cores(make_core_pairs(model)),
      columns(plan().program.n_parameters, -1) {
  if (!model.is_local() || !model.basis.scaled || !model.adds_repulsion()) {
    throw Error("the trainer needs a local network, a scaled basis and a core that only adds");
  }
  for (const Shell& shell : plan().shells) {
    Segment segment{pair_size, 0, padded(static_cast<int>(shell.channels.size()))};
    int column = pair_size;
    for (const Channel& channel : shell.channels) {
      segment.n_radial = std::max(segment.n_radial, channel.n_radial);
      for (int a = 0; a < channel.n_radial; ++a) {
        const int cell =
            plan().program.weight_cells[plan().pair_weights(0, 0) + channel.weight + a];
        if (cell >= plan().program.n_parameters) throw Error("the trainer needs features of pairs");
        columns[cell] = column + a * segment.width;
      }
      ++column;
    }
    pair_size += segment.n_radial * segment.width;
    segments.push_back(segment);
  }
}

}  // namespace etn::trainer
