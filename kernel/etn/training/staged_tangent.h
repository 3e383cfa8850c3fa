// Derivatives by the parameters for a model with messages or pools. A change spreads through a
// whole structure, so every row of a Jacobian is one tangent pass over all of its atoms.
#pragma once

#include "etn/md/exchange.h"
#include "etn/training/tangent.h"

namespace etn::ETN_TARGET {

class StagedTangent {
 public:
  StagedTangent(const Potential& potential, const Structures& structures)
      : potential_(potential),
        plan_(potential.plan()),
        structures_(structures),
        atoms_(structures.rows()),
        bonds_(potential, structures),
        by_lanes_(reserve<Doubles>(memory_[0], plan_.n_weights())),
        by_weights_(plan_.n_weights()),
        tables_(exchange_tables<kTables>(plan_, atoms_.n_rows, memory_[1])) {
    for (const Exchange& exchange : plan_.exchanges)
      messengers_.emplace_back(potential, exchange, atoms_);
  }

  // Evaluates the atoms from `first` to `last`, which are whole structures.
  void start(int first, int last) {
    first_ = first;
    last_ = last;
    AtomQueue queue(structures_);
    for (int atom = first; atom < last; ++atom) queue.add(atom, structures_.count(atom));
    groups_.clear();
    const Centre* batch = nullptr;
    while (const int n = queue.next(kWidth<Doubles>, batch)) {
      if (groups_.size() == tangents_.size()) tangents_.emplace_back(potential_);
      Group& group = groups_.emplace_back(Group{{n}, &tangents_[groups_.size()]});
      bonds_.reset();
      for (int lane = 0; lane < n; ++lane) {
        constexpr double kStill[3] = {};
        const int atom = batch[lane].site;
        group.atoms.rows[lane] = atom;
        bonds_.set_centre(lane, atom);
        for (int k = 0; k < structures_.count(atom); ++k) {
          bonds_.add(lane, Bond(structures_, atom, k), kStill);
        }
      }
      group.tangent->set_features(batch[0].species, bonds_, false);
    }
    forwards(false);
    for (const Group& group : groups_) group.tangent->network.seed(splat<Doubles>(1));
    backwards(false);
  }

  // Accumulates the derivative of seed(structure) * E + dE, where change(atom, bond, out) gives
  // the change of each bond vector.
  template <class Seed, class Change>
  void differentiate(Seed seed, Change change) {
    stretches_.assign(structures_.first_bond(last_) - structures_.first_bond(first_), 0.0);
    for (const Group& group : groups_) {
      bonds_.reset();
      for (int lane = 0; lane < group.atoms.count; ++lane) {
        const auto atom = static_cast<int>(group.atoms.rows[lane]);
        bonds_.set_centre(lane, atom);
        for (int k = 0; k < structures_.count(atom); ++k) {
          const Bond bond(structures_, atom, k);
          double d[3] = {};
          change(atom, bond, d);
          if (d[0] == 0.0 && d[1] == 0.0 && d[2] == 0.0) continue;
          bonds_.add(lane, bond, d);
          const double* r = bond.vector;
          stretches(atom)[k] = (r[0] * d[0] + r[1] * d[1] + r[2] * d[2]) /
                               std::sqrt(r[0] * r[0] + r[1] * r[1] + r[2] * r[2]);
        }
      }
      group.tangent->set_changes(bonds_);
      group.tangent->start_changes();
    }
    forwards(true);
    for (const Group& group : groups_) {
      // Spare lanes must add nothing. They have no change, so a seed of zero is enough.
      Doubles seeds{};
      for (int lane = 0; lane < group.atoms.count; ++lane) {
        seeds[lane] = seed(structures_.structure_of(static_cast<int>(group.atoms.rows[lane])));
      }
      group.tangent->seed_changes(seeds);
    }
    backwards(true);
    for (const Group& group : groups_) group.tangent->collect(by_lanes_, true);
  }

  // What has accumulated since the last call, by parameter.
  const std::vector<double>& drain() {
    for (int k = 0; k < plan_.n_weights(); ++k) by_weights_[k] = sum_lanes(by_lanes_[k]);
    clear(by_lanes_, plan_.n_weights());
    for (const Messenger& messenger : messengers_) messenger.drain(by_weights_.data());
    by_cells_.assign(plan_.program.n_cells, 0.0);
    for (int k = 0; k < plan_.n_weights(); ++k) {
      by_cells_[plan_.program.weight_cells[k]] += by_weights_[k];
    }
    run_backwards(potential_, by_cells_.data());
    by_cells_.resize(plan_.program.n_parameters);
    return by_cells_;
  }

 private:
  struct Group {
    BatchRows atoms;  // an atom's row is its number
    Tangent<Doubles>* tangent;
  };
  // What atoms send and its change; the adjoint of what they receive, for E and for seed * E + dE;
  // and the result of an exchange in either direction.
  enum { kSent, kSentChange, kByReceived, kByReceivedChange, kResult, kTables };

  double* stretches(int atom) {
    return stretches_.data() + (structures_.first_bond(atom) - structures_.first_bond(first_));
  }

  Messenger& visit(int stage, int atom, bool changes) {
    const bool stretched = changes && std::any_of(stretches(atom), stretches(atom + 1),
                                                  [](double x) { return x != 0.0; });
    messengers_[stage].visit(
        {structures_.site_of(atom), structures_.neighbours(atom), structures_.count(atom)},
        stretched);
    return messengers_[stage];
  }

  // Of the values, or of their changes.
  void forwards(bool changes) {
    for (int stage = 0; stage < plan_.n_stages(); ++stage) {
      for (const Group& group : groups_) {
        Tangent<Doubles>& tangent = *group.tangent;
        Doubles* slots = changes ? tangent.change : tangent.network.value;
        if (stage > 0) {
          tables_[stage - 1][kResult].receive(group.atoms, plan_.exchanges[stage - 1].out, slots);
        }
        changes ? tangent.forward_changes(stage) : tangent.network.forward(stage);
        if (stage + 1 < plan_.n_stages()) {
          tables_[stage][changes ? kSentChange : kSent].send(group.atoms, plan_.exchanges[stage].in,
                                                             slots);
        }
      }
      if (stage + 1 < plan_.n_stages()) pass_on(stage, changes);
    }
  }

  void pass_on(int stage, bool changes) {
    const auto& tables = tables_[stage];
    const RowTable& sent = tables[changes ? kSentChange : kSent];
    if (plan_.exchanges[stage].n_radial == 0) {
      pool(sent, atoms_.structures, first_, last_, tables[kResult]);
      return;
    }
    for (int atom = first_; atom < last_; ++atom) {
      const Messenger& messenger = visit(stage, atom, changes);
      messenger.gather(sent, tables[kResult][atom]);
      if (changes) messenger.gather_change(tables[kSent], stretches(atom), tables[kResult][atom]);
    }
  }

  void backwards(bool changes) {
    for (int stage = plan_.n_stages() - 1; stage >= 0; --stage) {
      if (stage + 1 < plan_.n_stages()) pass_back(stage, changes);
      for (const Group& group : groups_) {
        Tangent<Doubles>& tangent = *group.tangent;
        Doubles* slots = changes ? tangent.adjoint : tangent.network.adjoint;
        if (stage + 1 < plan_.n_stages()) {
          tables_[stage][kResult].receive(group.atoms, plan_.exchanges[stage].in, slots);
        }
        changes ? tangent.backward_changes(stage) : tangent.network.backward(stage);
        if (stage > 0) {
          tables_[stage - 1][changes ? kByReceivedChange : kByReceived].send(
              group.atoms, plan_.exchanges[stage - 1].out, slots);
        }
      }
    }
  }

  void pass_back(int stage, bool changes) {
    const auto& tables = tables_[stage];
    const RowTable& by_received = tables[changes ? kByReceivedChange : kByReceived];
    if (plan_.exchanges[stage].n_radial == 0) {
      pool(by_received, atoms_.structures, first_, last_, tables[kResult]);
      return;
    }
    clear(tables[kResult][first_], tables[kResult][last_] - tables[kResult][first_]);
    for (int atom = first_; atom < last_; ++atom) {
      const Messenger& messenger = visit(stage, atom, changes);
      messenger.scatter(by_received[atom], tables[kResult]);
      if (!changes) continue;
      const Doubles* plain = tables[kByReceived][atom];
      messenger.scatter_change(plain, stretches(atom), tables[kResult]);
      messenger.add_by_coefficients(plain, by_received[atom], tables[kSent], tables[kSentChange],
                                    stretches(atom));
    }
  }

  const Potential& potential_;
  const Plan& plan_;
  const Structures& structures_;
  const Neighbourhoods atoms_;
  BondLists<Doubles> bonds_;
  Buffer memory_[2];
  Doubles* const by_lanes_;
  std::vector<double> by_weights_;
  std::vector<double> by_cells_;
  std::vector<std::array<RowTable, kTables>> tables_;  // by exchange
  std::deque<Messenger> messengers_;                   // by exchange
  std::deque<Tangent<Doubles>> tangents_;              // by group
  std::vector<Group> groups_;
  std::vector<double> stretches_;  // the change of each bond's length
  int first_ = 0;
  int last_ = 0;
};

// The end of the run of whole structures that starts at atom `first` and has `least` atoms.
inline int end_of_structures(const Structures& structures, int first, int least) {
  int last = std::min(first + least, structures.n_atoms());
  while (last < structures.n_atoms() &&
         structures.structure_of(last) == structures.structure_of(last - 1)) {
    ++last;
  }
  return last;
}

inline void staged_loss_gradient(const Potential& potential, const Structures& structures,
                                 const Seeds& seeds, double* gradient) {
  // Small structures are taken together, so that few lanes stay empty.
  constexpr int kLeastAtoms = 8 * kWidth<Doubles>;
  StagedTangent tangent(potential, structures);
  for (int first = 0, last = 0; first < structures.n_atoms(); first = last) {
    last = end_of_structures(structures, first, kLeastAtoms);
    tangent.start(first, last);
    tangent.differentiate([&](int structure) { return seeds.energies[structure]; },
                          [&](int atom, const Bond& bond, double* change) {
                            seeded_change(structures, seeds, atom, bond, change);
                          });
  }
  const std::vector<double>& result = tangent.drain();
  std::copy(result.begin(), result.end(), gradient);
}

inline void write_row(const std::vector<double>& by_parameters, const Coordinates& coordinates,
                      float* out, std::size_t stride) {
  if (coordinates.starts == nullptr) {
    for (const double value : by_parameters)
      *std::exchange(out, out + stride) = static_cast<float>(value);
    return;
  }
  for (int index = 0; index < coordinates.count; ++index, out += stride) {
    double sum = 0.0;
    for (int k = coordinates.starts[index]; k < coordinates.starts[index + 1]; ++k) {
      sum += coordinates.factors[k] * by_parameters[coordinates.parameters[k]];
    }
    *out = static_cast<float>(sum);
  }
}

inline void staged_jacobian(const Potential& potential, const Structures& structures,
                            const Rows& rows, float* jacobian, std::size_t stride) {
  StagedTangent tangent(potential, structures);
  for (int first = 0, last = 0; first < structures.n_atoms(); first = last) {
    last = end_of_structures(structures, first, 1);
    bool started = false;
    // Of the energy if `seed` is 1. Otherwise the mover's bonds change along `axis`, or without a
    // mover all do by that component of the strain.
    const auto add_row = [&](int row, double seed, int mover, int axis) {
      if (!std::exchange(started, true)) tangent.start(first, last);
      tangent.differentiate([seed](int) { return seed; },
                            [&](int atom, const Bond& bond, double* change) {
                              if (mover >= 0) {
                                change[axis] =
                                    (atom == mover ? 1 : 0) - (bond.atom == mover ? 1 : 0);
                              } else if (seed == 0.0) {
                                strain_change(axis, bond, change);
                              }
                            });
      write_row(tangent.drain(), rows.coordinates, jacobian + row, stride);
    };
    const int structure = structures.structure_of(first);
    if (rows.energies[structure] >= 0) add_row(rows.energies[structure], 1.0, -1, 0);
    for (int k = 0; k < 6 && rows.virials[structure] >= 0; ++k) {
      add_row(rows.virials[structure] + k, 0.0, -1, k);
    }
    for (int atom = first; atom < last; ++atom) {
      for (int k = 0; k < 3 && rows.forces[atom] >= 0; ++k)
        add_row(rows.forces[atom] + k, 0.0, atom, k);
    }
  }
}

}  // namespace etn::ETN_TARGET
