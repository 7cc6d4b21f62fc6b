// One rank's walkers of one state, and the stages of a step, behind a class that hides the width.
// fciqmc_cli/kernel/_baseline.pyi documents the methods.
#pragma once

#include <memory>
#include <optional>
#include <tuple>

#include "estimators/cancelled_spawns.hpp"
#include "estimators/measuring.hpp"
#include "estimators/non_initiators.hpp"
#include "estimators/replica_sums.hpp"
#include "propagation/flights.hpp"
#include "propagation/settling.hpp"
#include "propagation/spawning.hpp"
#include "rdm/density_core.hpp"
#include "rdm/density_exact.hpp"
#include "rdm/density_sampling.hpp"
#include "rdm/transitions.hpp"
#include "spaces/gutzwiller.hpp"
#include "spaces/matrix_rows.hpp"
#include "spaces/trial_expansion.hpp"
#include "spaces/trial_on_demand.hpp"

namespace fciqmc {

struct AnyParts {
  virtual ~AnyParts() = default;
};

template <int W>
struct Parts final : AnyParts {
  static constexpr int kWords = W;

  Parts(const Hamiltonian<W>& hamiltonian, const Hamiltonian<W>& adjoint, const Rules& rules,
        const uint64_t* reference, Random* streams)
      : walkers(hamiltonian, adjoint, rules, Determinant<W>::at(reference), streams),
        spawner(walkers),
        settler(walkers) {}

  static const Determinant<W>* read(const uint64_t* words) { return as_determinants<W>(words); }

  // The old one is freed first, so that the two never take memory together.
  template <template <int> class Form, class... Arguments>
  void replace_trial(Arguments&&... arguments) {
    flights.reset();
    walkers.trial.reset();
    walkers.trial = std::make_unique<Form<W>>(std::forward<Arguments>(arguments)...);
  }

  Trial<W>& trial() const {
    if (!walkers.trial) throw std::logic_error("there is no trial function");
    return *walkers.trial;
  }
  ListedTrial<W>& listed_trial() const { return dynamic_cast<ListedTrial<W>&>(trial()); }

  Walkers<W> walkers;
  Spawner<W> spawner;
  std::optional<Flights<W>> flights;  // in the spawner's place
  Settler<W> settler;
  std::vector<Determinant<W>> core;
  std::optional<DensitySums<W>> density;
  std::optional<CorePairs<W>> core_pairs;
  std::optional<DensitySampler<W>> density_sampler;
  std::optional<CancelledSampler<W>> cancelled;  // while it samples
};

template <class SomeParts>
inline constexpr int kWordsOf = std::decay_t<SomeParts>::kWords;

class Engine {
  template <class Action>
  auto with(Action action) const {
    return with_width(words_, [&](auto w) { return action(static_cast<Parts<w()>&>(*parts_)); });
  }

  // Those of another state of the same system.
  template <int W>
  static const Parts<W>& parts_of(const Engine& other, const Parts<W>&) {
    return dynamic_cast<const Parts<W>&>(*other.parts_);
  }

 public:
  Engine(const AnyHamiltonian& any, const AnyHamiltonian& adjoint, const Rules& rules,
         const uint64_t* reference, uint64_t* streams)
      : words_(any.words()), rules_(rules) {
    with_hamiltonian(any, [&](const auto& hamiltonian, auto w) {
      parts_.reset(new Parts<w()>(hamiltonian, dynamic_cast<const Hamiltonian<w()>&>(adjoint),
                                  rules, reference, reinterpret_cast<Random*>(streams)));
    });
  }

  size_t occupied() const {
    return with([](auto& x) { return x.walkers.occupied; });
  }
  size_t take_most_rows() {
    return with([](auto& x) { return std::exchange(x.walkers.most_rows, 0); });
  }
  size_t core_elements() const {
    return core_matrix_.elements() + (left_matrix_ ? left_matrix_->elements() : 0);
  }
  size_t trial_terms() const {
    return with([](auto& x) { return x.walkers.trial ? x.walkers.trial->stored_elements() : 0; });
  }
  size_t stride() const { return words_ + rules_.channels(); }
  uint64_t* rows() const {
    return with([](auto& x) { return x.walkers.table.row(0); });
  }
  int state_columns() const { return rules_.state_columns(); }
  double* state(int column) const {
    return with([&](auto& x) { return x.walkers.column(kState + column); });
  }

  void add(const uint64_t* determinants, const double* states, size_t count) {
    with([&](auto& x) {
      x.walkers.insert_each(x.read(determinants), count, [&](size_t, size_t i) {
        for (int c = 0; c < state_columns(); ++c) x.walkers.column(kState + c)[i] += *states++;
      });
    });
  }

  void find(const uint64_t* determinants, size_t count, int64_t* positions) const {
    std::fill_n(positions, count, -1);
    with([&](auto& x) {
      x.walkers.table.find_each(
          count, [&](size_t n) -> auto& { return x.read(determinants)[n]; },
          [&](size_t n, size_t i) { positions[n] = i; });
    });
  }

  void set_core(const uint64_t* core, size_t size, size_t first, size_t last, int share,
                int shares) {
    flush_density();
    first_core_ = first;
    core_snapshot_.clear();
    core_matrix_ = MatrixRows();  // or the old ones would stay beside the new lists
    left_matrix_.reset();
    with([&](auto& x) {
      x.core_pairs.reset();
      x.core.assign(x.read(core), x.read(core) + size);
      x.walkers.set_core(x.core.data() + first, last - first);
      const Subspace space(x.walkers.hamiltonian, x.core.data(), size);
      if (shares)
        core_matrix_.build(space, share, size, true, shares);
      else
        core_matrix_.build(space, first, last, false);
      if (rules_.replicas == 2 && !x.walkers.hermitian)
        left_matrix_.emplace().build(Subspace(x.walkers.adjoint, x.core.data(), size), first, last,
                                     false);
    });
  }

  void set_core_snapshot(const double* own, size_t count) {
    if (count != with([](auto& x) { return x.walkers.core; }))
      throw std::invalid_argument("one value for each of this rank's core determinants");
    core_snapshot_.assign(own, own + count);
  }

  void begin_listed_trial(const uint64_t* determinants, const double* vector, size_t count) {
    with([&](auto& x) {
      x.template replace_trial<ListedTrial>(terms_of(x.read(determinants), vector, count));
    });
  }

  void add_to_listed_trial(const uint64_t* determinants, const double* values, size_t count,
                           bool multiply) {
    with([&](auto& x) {
      if (multiply)
        x.listed_trial().add_product_of(x.walkers.adjoint, x.read(determinants), values, count);
      else
        x.listed_trial().add_elements(x.read(determinants), values, count);
    });
  }

  double finish_listed_trial() {
    return with([&](auto& x) {
      const double expectation = x.listed_trial().expectation();
      x.walkers.cache_trial_values();
      return expectation;
    });
  }

  void correct_listed_trial(double energy, double least, double most) {
    with([&](auto& x) { x.listed_trial().correct(x.walkers.hamiltonian, energy, least, most); });
  }

  void set_summed_trial(const uint64_t* determinants, const double* vector, size_t count,
                        const uint8_t* is_own) {
    with([&](auto& x) {
      std::vector<Term<kWordsOf<decltype(x)>>> own;
      for (size_t n = 0; n < count; ++n)
        if (is_own[n]) own.push_back({x.read(determinants)[n], vector[n]});
      x.template replace_trial<SummedTrial>(std::move(own), x.walkers.adjoint, x.read(determinants),
                                            vector, count);
      x.walkers.cache_trial_values();
    });
  }

  void set_outer_trial(const uint64_t* determinants, const double* vector, size_t count) {
    with([&](auto& x) {
      x.template replace_trial<SummedTrial>(std::vector<Term<kWordsOf<decltype(x)>>>(),
                                            x.walkers.adjoint, x.read(determinants), vector, count);
      x.trial().skips_core = true;
      x.walkers.cache_trial_values();
    });
  }

  void drop_trial() {
    with([](auto& x) { x.walkers.trial.reset(); });
  }

  void set_on_demand_trial(const Amplitudes& function, double scale) {
    with([&](auto& x) {
      x.template replace_trial<OnDemandTrial>(x.walkers.hamiltonian, function, scale);
      x.walkers.cache_trial_values();
    });
  }

  void set_gutzwiller_trial(const Amplitudes& function, double power, const MoveTables* moves,
                            const double* lifts) {
    if (moves && power != 1) throw std::invalid_argument("flights need the whole guide");
    if (power > 0 && (rules_.initiator_threshold >= 0 || rules_.preconditioned || rules_.integer))
      throw std::invalid_argument(
          "a guide needs the plain step, real amplitudes and no initiators");
    with([&](auto& x) {
      x.template replace_trial<GutzwillerTrial>(function, power, moves != nullptr);
      x.walkers.cache_trial_values();
      using Function = Gutzwiller<kWordsOf<decltype(x)>>;
      if (moves)
        x.flights.emplace(x.walkers, dynamic_cast<const Function&>(function), *moves, lifts);
    });
  }

  double* guides() const {
    return with([](auto& x) { return x.walkers.is_guided() ? x.walkers.guides() : nullptr; });
  }

  void set_trial_correction(const uint64_t* determinants, const double* vector, size_t count) {
    with([&](auto& x) { x.trial().correction = terms_of(x.read(determinants), vector, count); });
  }

  void set_density(const DensityTables& tables) {
    with([&](auto& x) {
      x.density_sampler.emplace(x.walkers, x.density.emplace(tables, x.walkers.reference));
    });
  }

  void mark_occupied(uint64_t* words, uint32_t size) const {
    with([&](auto& x) { x.walkers.mark_occupied({words, size}); });
  }

  void begin_spawning(int replica, const Rates& rates, double time_step, double energy,
                      uint64_t* occupied, uint32_t size) {
    sampling_density_ = false;
    spawning_replica_ = replica;
    with([&](auto& x) {
      x.flights ? x.flights->begin(replica, time_step)
                : x.spawner.begin(replica, rates, time_step, energy, {occupied, size});
    });
  }

  void begin_density_spawning(int replica, const Rates& rates) {
    sampling_density_ = true;
    with([&](auto& x) { x.density_sampler.value().begin(replica, rates); });
  }

  void begin_cancelled_spawning(const CancelledPass& pass) {
    with([&](auto& x) { x.cancelled.emplace(x.walkers, pass); });
  }

  CancelledSums finish_cancelled_spawning() {
    return with([](auto& x) {
      const CancelledSums sums = x.cancelled.value().sums;
      x.cancelled.reset();
      return sums;
    });
  }

  bool spawn(const Partition& partition, const Mailbags& bags) {
    return with([&](auto& x) {
      Outbox<kWordsOf<decltype(x)>> outbox(partition, bags);
      if (x.cancelled) return x.cancelled->resume(outbox);
      if (sampling_density_) return x.density_sampler->resume(outbox);
      if (x.flights) return x.flights->resume(outbox);
      const bool done = x.spawner.resume(outbox);
      attempts_[spawning_replica_] = x.spawner.attempts_made;
      return done;
    });
  }

  void receive(const uint64_t* records, size_t count, uint8_t* accepted) {
    with([&](auto& x) {
      const auto* spawns = reinterpret_cast<const Spawn<kWordsOf<decltype(x)>>*>(records);
      if (x.cancelled) return x.cancelled->receive(spawns, count);
      if (x.flights) return x.flights->receive(spawns, count);
      sampling_density_ ? x.density_sampler->receive(spawns, count)
                        : x.spawner.receive(spawns, count, accepted);
    });
  }

  void add_accepted(const AttemptWeight* weights, const uint8_t* accepted, size_t count) {
    with([&](auto& x) { x.spawner.add_accepted(weights, accepted, count); });
  }

  void copy_core(double* amplitudes) const {
    with([&](auto& x) {
      for (int r = 0; r < rules_.replicas; ++r)
        for (size_t i = 0; i < x.walkers.core; ++i)
          amplitudes[(first_core_ + i) * rules_.replicas + r] = x.walkers.amplitudes(r)[i];
    });
  }

  void multiply_core(const double* amplitudes, double* products) {
    const int replicas = rules_.replicas;
    core_energy_ = core_matrix_.multiply(amplitudes, replicas, 0b11, 1,
                                         products + core_matrix_.first() * replicas, replicas);
  }

  // `products` are those of this rank's determinants; if null, its own rows give them.
  void project_core(const double* amplitudes, const double* products, double time_step) {
    double* const spawned = reinterpret_cast<double*>(rows() + words_);
    with([&](auto& x) { outside_ = energy_from_outside(x.walkers, core_snapshot_, time_step); });
    if (products) {
      const size_t own = with([](auto& x) { return x.walkers.core; });
      for (size_t i = 0; i < own; ++i)
        for (int r = 0; r < rules_.replicas; ++r)
          spawned[i * stride() + r] -= time_step * *products++;
      return;
    }
    const auto multiply = [&](const MatrixRows& matrix, unsigned wanted) {
      core_energy_ =
          matrix.multiply(amplitudes, rules_.replicas, wanted, -time_step, spawned, stride());
    };
    multiply(core_matrix_, left_matrix_ ? 0b01 : 0b11);
    if (left_matrix_) multiply(*left_matrix_, 0b10);
  }

  void add_exact_density(const double* core, const double* reference, double adapted_share) {
    with([&](auto& x) {
      auto& sums = x.density.value();
      if (!x.core_pairs)
        x.core_pairs.emplace(x.walkers.hamiltonian, x.core, first_core_,
                             first_core_ + x.walkers.core);
      x.core_pairs->add(core, sums);
      sums.traces.trace_energy += core_energy_;
      add_exact_terms(x.walkers, reference, adapted_share, sums);
    });
  }

  double core_energy() const { return core_energy_; }

  void flush_density() {
    with([](auto& x) {
      if (x.core_pairs) x.core_pairs->flush(x.density.value());
    });
  }

  void transition_probes(int replica, size_t first, size_t last, double per_walker,
                         const Random& random, std::vector<uint64_t>& words) const {
    with([&](auto& x) {
      list_transition_probes(x.walkers, x.density.value().tables, replica, first, last, per_walker,
                             random, words);
    });
  }

  void receive_probes(int replica, const uint64_t* words, size_t count, double* sums) const {
    with([&](auto& x) {
      using Probe = TransitionProbe<kWordsOf<decltype(x)>>;
      add_transitions(x.walkers, replica, reinterpret_cast<const Probe*>(words), count, sums);
    });
  }

  // Each replica's sums; then, with two, those of the pair and of the density matrices.
  void measure(double time_step, double energy, double* out) {
    ReplicaSums* const sums = reinterpret_cast<ReplicaSums*>(out);
    with([&](auto& x) {
      if (rules_.coherent) release_coherent_spawns(x.walkers);
      for (int r = 0; r < rules_.replicas; ++r) {
        measure_replica(x.walkers, r, sums[r]);
        sums[r].attempts = attempts_[r];
      }
      measure_non_initiators(x.walkers, time_step, energy, sums[0]);
      std::tie(sums[0].outside_numerator, sums[0].outside_denominator) =
          std::exchange(outside_, {});
      if (x.walkers.trial) measure_trial(x.walkers, *x.walkers.trial, time_step, 0, sums);
      for (int r = 0; r < rules_.replicas && x.flights; ++r) {
        sums[r].trial_numerator = x.flights->sums[r].element;
        sums[r].trial_denominator = x.flights->sums[r].overlap;
        sums[r].attempts = x.flights->sums[r].visits;
      }
      if (rules_.replicas < 2) return;
      PairSums* const pair = reinterpret_cast<PairSums*>(sums + rules_.replicas);
      *pair = measure_pair(x.walkers, time_step, energy);
      *reinterpret_cast<DensityTraces*>(pair + 1) =
          x.density ? std::exchange(x.density->traces, {}) : DensityTraces{};
    });
  }

  void measure_with_trial_of(const Engine& other, double time_step, double lift,
                             double* out) const {
    with([&](auto& x) {
      measure_trial(x.walkers, parts_of(other, x).trial(), time_step, lift,
                    reinterpret_cast<ReplicaSums*>(out));
    });
  }

  void overlaps(const Engine& other, double* out) const {
    with([&](auto& x) { measure_overlaps(x.walkers, parts_of(other, x).walkers, out); });
  }

  void settle(const Update* updates) {
    with([&](auto& x) { x.settler.settle(updates); });
  }

 private:
  const int words_;
  const Rules rules_;
  std::unique_ptr<AnyParts> parts_;
  int spawning_replica_ = 0;
  bool sampling_density_ = false;
  double attempts_[kMostReplicas] = {};
  size_t first_core_ = 0;
  MatrixRows core_matrix_;
  std::optional<MatrixRows> left_matrix_;
  std::vector<double> core_snapshot_;
  std::pair<double, double> outside_;  // from energy_from_outside, in the last projection
  double core_energy_ = 0;             // between the replicas, from the last projection
};

}  // namespace fciqmc
