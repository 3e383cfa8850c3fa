// Energies, forces and virials of a model with messages or pools. All atoms finish one stage of the
// network before any starts the next, so the slots of every batch are kept.
#pragma once

#include "etn/md/exchange.h"
#include "etn/md/network.h"
#include "etn/md/tally.h"

namespace etn::ETN_TARGET {

class StagedEvaluation {
 public:
  StagedEvaluation(const Potential& potential, const Neighbourhoods& atoms, const Request& request,
                   Workspace& workspace)
      : potential_(potential),
        plan_(potential.plan()),
        atoms_(atoms),
        request_(request),
        features_(potential, atoms, workspace),
        tally_(potential, atoms.sites, request),
        terms_(reserve<Doubles>(workspace.network, plan_.largest_step)),
        tables_(exchange_tables<kTables>(plan_, atoms.n_rows, workspace.rows)) {
    list_batches(workspace);
  }

  Totals run() {
    for (int stage = 0; stage < plan_.n_stages(); ++stage) {
      for (Group& group : groups_) forward(group, stage);
      if (stage + 1 < plan_.n_stages()) pass_on(stage);
    }
    for (int stage = plan_.n_stages() - 1; stage >= 0 && request_.forces != nullptr; --stage) {
      if (stage + 1 < plan_.n_stages()) pass_back(stage);
      for (Group& group : groups_) backward(group, stage);
    }
    return tally_.totals;
  }

 private:
  using DoubleBatch = Batch<kWidth<Doubles>>;

  // A batch, and where its memory is.
  struct Group {
    DoubleBatch batch;
    BatchRows rows;
    std::size_t lists;  // where its neighbours start in lists_
    Doubles* slots;
    // Behind the slots and their adjoints:
    enum { kShortest, kDensity, kResult, kScales, kByLengths };
    Doubles* extras;
  };
  // The rows that atoms send, those that they receive, and the adjoint of the first. On the way
  // back, the second holds its own adjoint.
  enum { kSent, kReceived, kBySent, kTables };

  void list_batches(Workspace& workspace) {
    Batches<kWidth<Doubles>> batches(plan_, atoms_, workspace);
    std::size_t size = 0;
    for (DoubleBatch batch; batches.next(batch);) {
      BatchRows rows{batch.n_atoms};
      for (int lane = 0; lane < rows.count; ++lane) rows.rows[lane] = atoms_.row(batch.sites[lane]);
      groups_.push_back({batch, rows, lists_.size(), nullptr, nullptr});
      for (const int* list : batch.neighbours)
        lists_.insert(lists_.end(), list, list + batch.n_bonds);
      size += 2 * plan_.n_slots + Group::kByLengths + batch.n_bonds;
    }
    auto* memory = reserve<Doubles>(workspace.stages, size);
    for (Group& group : groups_) {
      for (int lane = 0; lane < kWidth<Doubles>; ++lane) {
        group.batch.neighbours[lane] = lists_.data() + group.lists + lane * group.batch.n_bonds;
      }
      group.slots = memory;
      group.extras = memory + 2 * plan_.n_slots;
      memory = group.extras + Group::kByLengths + group.batch.n_bonds;
    }
  }

  void forward(const Group& group, int stage) {
    const DoubleBatch& batch = group.batch;
    Network<Doubles> network(potential_, group.slots, terms_, batch.species);
    if (stage == 0) {
      const BondSummary<Doubles> summary = tally_.repulsion.measure(batch, features_);
      tally_.repulsion.start(batch, summary);
      tally_.repulsion.hold_lengths(features_);
      features_.sum(batch, network.value);
      network.finish_features(batch.species);
      clear(group.extras, Group::kByLengths + batch.n_bonds);
      group.extras[Group::kShortest] = summary.shortest_squared;
      group.extras[Group::kDensity] = summary.density;
    } else {
      tables_[stage - 1][kReceived].receive(group.rows, plan_.exchanges[stage - 1].out,
                                            network.value);
    }
    network.forward(stage);
    if (stage + 1 < plan_.n_stages()) {
      tables_[stage][kSent].send(group.rows, plan_.exchanges[stage].in, network.value);
      return;
    }
    for (int lane = 0; lane < batch.n_atoms; ++lane) {
      group.extras[Group::kScales][lane] = request_.site_scales != nullptr
                                               ? request_.site_scales[batch.sites[lane]]
                                               : tally_.scale(batch.species);
    }
    group.extras[Group::kResult] = network.result();
    start_core(group);
    network.seed(
        tally_.add_energies(batch, group.extras[Group::kResult], group.extras[Group::kScales]));
  }

  void backward(const Group& group, int stage) {
    const DoubleBatch& batch = group.batch;
    Network<Doubles> network(potential_, group.slots, terms_, batch.species);
    if (stage + 1 < plan_.n_stages()) {
      tables_[stage][kBySent].receive(group.rows, plan_.exchanges[stage].in, network.adjoint);
    }
    network.backward(stage);
    if (stage > 0) {
      tables_[stage - 1][kReceived].send(group.rows, plan_.exchanges[stage - 1].out,
                                         network.adjoint);
      return;
    }
    tally_.repulsion.start(batch, tally_.repulsion.measure(batch, features_));
    tally_.repulsion.hold_lengths(features_);
    features_.fill_channels(batch);
    Doubles* gradients = features_.backward(batch, network.adjoint, request_.input_derivatives);
    for (int k = 0; k < batch.n_bonds; ++k) {
      for (int c = 0; c < 3; ++c) {
        gradients[3 * k + c] +=
            group.extras[Group::kByLengths + k] * features_.record(k)[kDirection + c];
      }
    }
    tally_.recall_energies(batch, group.extras[Group::kResult]);
    tally_.add_gradients(batch, features_, group.extras[Group::kScales], gradients);
  }

  void start_core(const Group& group) {
    tally_.repulsion.start(group.batch,
                           {group.extras[Group::kShortest], group.extras[Group::kDensity]});
  }

  // Calls visit(messenger, group, lane, row) for every centre.
  template <class Visit>
  void for_each_centre(int stage, bool with_slopes, Visit visit) {
    Messenger messenger(potential_, plan_.exchanges[stage], atoms_);
    for (const Group& group : groups_) {
      const DoubleBatch& batch = group.batch;
      if (potential_.holds_lengths()) start_core(group);
      for (int lane = 0; lane < batch.n_atoms; ++lane) {
        messenger.visit({batch.sites[lane], batch.neighbours[lane], batch.counts[lane],
                         tally_.repulsion.seen_lengths(lane)},
                        with_slopes);
        visit(messenger, group, lane, group.rows.rows[lane]);
      }
    }
  }

  void pass_on(int stage) {
    const RowTable sent = tables_[stage][kSent];
    const RowTable received = tables_[stage][kReceived];
    if (plan_.exchanges[stage].n_radial == 0) {
      pool(sent, atoms_.structures, 0, atoms_.n_rows, received);
      return;
    }
    if (atoms_.ghosts != nullptr) atoms_.ghosts->spread(sent.numbers(), sent.width());
    for_each_centre(stage, false,
                    [&](const Messenger& messenger, const Group&, int, std::size_t row) {
                      messenger.gather(sent, received[row]);
                    });
  }

  void pass_back(int stage) {
    const RowTable sent = tables_[stage][kSent];
    const RowTable by_received = tables_[stage][kReceived];
    const RowTable by_sent = tables_[stage][kBySent];
    if (plan_.exchanges[stage].n_radial == 0) {
      pool(by_received, atoms_.structures, 0, atoms_.n_rows, by_sent);
      return;
    }
    for_each_centre(stage, true,
                    [&](const Messenger& messenger, const Group& group, int lane, std::size_t row) {
                      messenger.scatter(by_received[row], by_sent);
                      for (int k = 0; k < group.batch.counts[lane]; ++k) {
                        group.extras[Group::kByLengths + k][lane] +=
                            messenger.by_length(by_received[row], sent, k);
                      }
                    });
    if (atoms_.ghosts != nullptr) atoms_.ghosts->collect(by_sent.numbers(), by_sent.width());
  }

  const Potential& potential_;
  const Plan& plan_;
  const Neighbourhoods& atoms_;
  const Request& request_;
  Features<Doubles> features_;
  Tally<Doubles> tally_;
  Doubles* const terms_;
  std::vector<Group> groups_;
  std::vector<int> lists_;
  std::vector<std::array<RowTable, kTables>> tables_;  // by exchange
};

}  // namespace etn::ETN_TARGET
