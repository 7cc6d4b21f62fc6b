// One rank's share of a state's wave function and of the spawned vector.
//
// The list holds, in order: the reference (on its own rank), the rest of the core, and the other
// occupied determinants. During a step the "spawn list" follows: determinants that were empty at
// its start and have been spawned onto. Those have a row of the table, but no columns.
#pragma once

#include <memory>
#include <vector>

#include "containers/table.hpp"
#include "hamiltonians/hamiltonian.hpp"
#include "spaces/product.hpp"
#include "spaces/trial.hpp"

namespace fciqmc {

inline constexpr int kMostReplicas = 2;

// Fixed for the life of a walker list.
struct Rules {
  int replicas;
  bool integer;
  bool coherent;  // spawns that the initiator rule cancels may survive where several meet
  bool any_two;   // by NECI's rule for that, in place of HANDE's (see settling.hpp)
  bool adaptive;
  bool preconditioned;
  double initiator_threshold;  // negative: every determinant is an initiator
  double spawn_cutoff;
  double smallest_gap;          // that the preconditioner divides by
  size_t spawn_list_allowance;  // see thinning.hpp

  // Each row of the table has "channels", which sum a step's spawns onto its determinant. For each
  // replica: the accepted spawns and, where needed, the cancelled ones and their signs.
  int channels() const { return replicas * (1 + keeps_cancelled() + coherent); }
  int accepted(int replica) const { return replica; }
  // Where cancelled spawns are not kept, this is the accepted channel again.
  int cancelled(int replica) const { return keeps_cancelled() * replicas + replica; }
  int cancelled_signs(int replica) const { return 2 * replicas + replica; }
  bool keeps_cancelled() const { return initiator_threshold >= 0 && (coherent || replicas == 2); }

  // For each replica: the amplitude and, with the adaptive shift, the summed weights of its
  // accepted and of its attempted spawns.
  int state_columns() const { return replicas * (adaptive ? 3 : 1); }
};

// The columns of values that are kept for each occupied determinant D: H_DD, then the state
// (Rules::state_columns), then <T|H|D>, T(D) and the guide, as far as the trial function T gives
// them.
enum Column { kDiagonal, kState };

struct InitiatorRule {
  double threshold;
  size_t pinned;

  bool operator()(size_t i, double amplitude) const {
    return (std::fabs(amplitude) > threshold) | (i < pinned);
  }
};

// The adaptive shift's p_acc: 1 for an initiator, and 0 for a determinant with no history.
struct Acceptance {
  const double *amplitudes, *accepted, *attempted;
  InitiatorRule is_initiator;

  double operator()(size_t i) const {
    return std::max(accepted[i] / (attempted[i] + 1e-300), double(is_initiator(i, amplitudes[i])));
  }
};

template <int W>
class Walkers {
  using D = Determinant<W>;

 public:
  Walkers(const Hamiltonian<W>& hamiltonian, const Hamiltonian<W>& adjoint, const Rules& rules,
          const D& reference, Random* streams)
      : hamiltonian(hamiltonian),
        adjoint(adjoint),
        rules(rules),
        reference(reference),
        streams(streams),
        table(rules.channels()),
        columns_(kState + rules.state_columns()) {
    reserve_occupied(1);
    for (auto& values : columns_) values[0] = 0;  // read, though not used, while the list is empty
    const double one = 1;
    add_product(adjoint, &reference, &one, 1, reference_row);
  }

  // H and its transpose: the same object if H is Hermitian. If not, the second replica is
  // propagated by the transpose, and so samples the left eigenvector.
  const Hamiltonian<W>&hamiltonian, &adjoint;
  const bool hermitian = &adjoint == &hamiltonian;
  const bool paired = hamiltonian.pairs_spins();  // whether time reversal is in use
  const Rules rules;
  const D reference;
  Random* const streams;            // one for each replica
  std::unique_ptr<Trial<W>> trial;  // call cache_trial_values after setting it
  Table<W> table;
  Table<W> reference_row{1};  // <reference|H|determinant>
  size_t occupied = 0;
  size_t core = 0;
  size_t most_rows = 0;  // that the table has had, since the program last set this to 0
  bool holds_reference = false;

  const Hamiltonian<W>& hamiltonian_of(int replica) const {
    return replica ? adjoint : hamiltonian;
  }

  double* column(int which) const { return columns_[which].data(); }
  double* amplitudes(int replica) const { return column(kState + replica); }
  double* accepted_weights(int replica) const { return column(kState + rules.replicas + replica); }
  double* attempted_weights(int replica) const {
    return column(kState + 2 * rules.replicas + replica);
  }
  double* trial_elements() const { return column(kState + rules.state_columns()); }
  double* trial_amplitudes() const { return column(kState + rules.state_columns() + 1); }
  bool is_guided() const { return trial && trial->guides(); }
  bool flies() const { return trial && trial->flies(); }
  double* guides() const { return column(kState + rules.state_columns() + 2); }

  // The signed number of walkers on each occupied determinant. It lasts until the next call.
  const double* counts(int replica) const {
    const double* const own = amplitudes(replica);
    if (!is_guided()) return own;
    counts_.reserve(occupied + 1, 0);
    const double* const factors = guides();
    for (size_t i = 0; i < occupied; ++i) counts_[i] = own[i] * factors[i];
    return counts_.data();
  }

  InitiatorRule initiator_rule() const { return {rules.initiator_threshold, pinned()}; }

  Acceptance acceptance(int replica) const {
    if (!rules.adaptive) return {};
    return {amplitudes(replica), accepted_weights(replica), attempted_weights(replica),
            initiator_rule()};
  }

  bool near_reference(const D& determinant) const {
    return reference.within_a_double_of(determinant) ||
           (paired && reference.within_a_double_of(determinant.spin_flipped()));
  }

  // The first so many of the list, the core or the reference, are always initiators, and stay in
  // the list when empty.
  size_t pinned() const { return std::max<size_t>(core, holds_reference); }

  void note_rows() {
    most_rows = std::max(most_rows, table.size());
    if (table.size() <= announced_rows_) return;
    announced_rows_ = table.size() + kAnnounced;
    before_taking(kAnnounced * sizeof(uint64_t) * table.stride());
  }

  void reserve_occupied(size_t count) {
    if (count > announced_occupied_) {
      announced_occupied_ = count + kAnnounced;
      before_taking(kAnnounced * sizeof(double) * columns_.size());
    }
    for (auto& values : columns_) values.reserve(count, occupied);
  }

  // For newly occupied determinants. The values depend on the determinant alone, so a checkpoint
  // need not hold them.
  void cache_values(const uint32_t* positions, size_t count) {
    for (size_t n = 0; n < count; ++n)
      column(kDiagonal)[positions[n]] = hamiltonian.diagonal(table.determinant(positions[n]));
    if (trial) evaluate_trial(count, [&](size_t n) { return positions[n]; });
  }

  // For all occupied determinants, once a new trial function is complete. If that fails, the
  // walkers are left without one.
  void cache_trial_values() try {
    const size_t first = kState + rules.state_columns();
    const size_t added = 1 + trial->evaluates_amplitudes() + trial->guides();
    columns_.resize(first + added);
    before_taking(added * occupied * sizeof(double));
    for (size_t c = first; c < columns_.size(); ++c)
      columns_[c].reserve(columns_.front().capacity(), 0);
    const size_t skipped = trial->skips_core ? core : 0;
    std::fill_n(trial_elements(), skipped, 0.0);
    evaluate_trial(occupied - skipped, [=](size_t n) { return skipped + n; });
  } catch (...) {
    trial.reset();
    throw;
  }

  void mark_occupied(BloomFilter filter) const {
    for (size_t i = 0; i < occupied; ++i) {
      filter.add(table.determinant(i).hash());
      if (paired) filter.add(table.determinant(i).spin_flipped().hash());
    }
  }

  void move_occupied(size_t from, size_t to) {
    table.move(from, to);
    for (auto& values : columns_) values[to] = values[from];
  }

  // Between steps: calls visit(n, position) for each determinant, having added it, empty, if need
  // be. The trial function is evaluated afterwards, for all the new ones together.
  template <class Visit>
  void insert_each(const D* determinants, size_t count, Visit visit) {
    std::vector<D> added;
    for (size_t n = 0; n < count; ++n) {
      const size_t before = occupied;
      visit(n, insert(determinants[n]));
      if (trial && occupied > before) added.push_back(determinants[n]);
    }
    if (added.empty()) return;
    std::vector<uint32_t> positions;
    for (const D& each : added) positions.push_back(table.find(each, each.hash()));
    evaluate_trial(positions.size(), [&](size_t n) { return positions[n]; });
  }

  // The reference, if this rank holds it, must come first.
  void set_core(const D* determinants, size_t count) {
    insert_each(determinants, count, [&](size_t n, size_t i) { swap(n, i); });
    core = count;
  }

 private:
  size_t insert(const D& determinant) {
    const size_t i = table.find_or_append(determinant);
    if (i < occupied) return i;
    reserve_occupied(i + 1);
    for (auto& values : columns_) values[i] = 0;
    column(kDiagonal)[occupied++] = hamiltonian.diagonal(determinant);
    if (!(determinant == reference)) return i;
    holds_reference = true;
    swap(0, i);
    return 0;
  }

  template <class Position>
  void evaluate_trial(size_t count, Position position) {
    double* const elements = trial_elements();
    double* const amplitudes = trial->evaluates_amplitudes() ? trial_amplitudes() : nullptr;
    double* const factors = trial->guides() ? guides() : nullptr;
    trial->evaluate_each(
        count, [&](size_t n) -> auto& { return table.determinant(position(n)); },
        [&](size_t n, const TrialValues& values) {
          elements[position(n)] = values.element;
          if (amplitudes) amplitudes[position(n)] = values.amplitude;
          if (factors) factors[position(n)] = values.guide;
        });
  }

  void swap(size_t i, size_t j) {
    table.swap(i, j);
    for (auto& values : columns_) std::swap(values[i], values[j]);
  }

  // Reserved rows take memory only when they are first written. The check of the memory limit
  // (containers/watch.hpp) is therefore told of them as they fill, so many at a time.
  static constexpr size_t kAnnounced = 1 << 15;
  size_t announced_rows_ = kAnnounced, announced_occupied_ = kAnnounced;
  std::vector<Buffer<double>> columns_;
  mutable Buffer<double> counts_;
};

}  // namespace fciqmc
