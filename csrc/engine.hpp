// One rank's walkers and the stages of a step, behind an interface that hides the width.
#pragma once

#include "core_matrix.hpp"
#include "measuring.hpp"
#include "settling.hpp"
#include "spawning.hpp"
#include "width.hpp"

namespace fciqmc {

struct AnyEngine {
  virtual ~AnyEngine() = default;

  virtual size_t residents() const = 0;
  virtual size_t stride() const = 0;
  virtual uint64_t* rows() const = 0;
  virtual double* column(int which) const = 0;
  virtual void add(const uint64_t* determinants, const double* amplitudes, size_t count) = 0;
  // Of the whole core, this rank holds [first, last). Returns the number of stored elements.
  virtual size_t set_core(const uint64_t* core, size_t size, size_t first, size_t last) = 0;

  virtual void begin_spawning(const SpawnPlan& plan) = 0;
  virtual bool spawn(const Partition& partition, const Mailbags& bags) = 0;
  virtual uint64_t attempts_made() const = 0;
  virtual void receive(const uint64_t* spawns, size_t count) = 0;
  virtual void copy_core(double* amplitudes) const = 0;
  virtual void project_core(const double* amplitudes, double time_step) = 0;
  virtual void measure(double* sums) const = 0;
  virtual void settle(double time_step, const double* shifts) = 0;
};

template <int W>
class Engine final : public AnyEngine {
 public:
  Engine(const Hamiltonian<W>& hamiltonian, const Rules& rules, const uint64_t* reference,
         Random* streams)
      : walkers_(hamiltonian, rules, *as_determinants<W>(reference)),
        spawner_(walkers_, streams),
        settler_(walkers_, streams),
        replicas_(rules.replicas) {}

  size_t residents() const override { return walkers_.residents; }
  size_t stride() const override { return walkers_.table.stride(); }
  uint64_t* rows() const override { return walkers_.table.row(0); }
  double* column(int which) const override { return walkers_.column(which); }

  void add(const uint64_t* determinants, const double* amplitudes, size_t count) override {
    for (size_t n = 0; n < count; ++n) {
      const size_t i = walkers_.reside(as_determinants<W>(determinants)[n]);
      for (int r = 0; r < replicas_; ++r)
        walkers_.amplitudes(r)[i] += amplitudes[n * replicas_ + r];
    }
  }

  size_t set_core(const uint64_t* core, size_t size, size_t first, size_t last) override {
    const Determinant<W>* determinants = as_determinants<W>(core);
    walkers_.set_core(determinants + first, last - first);
    core_matrix_.build(Subspace<W>(walkers_.hamiltonian, determinants, size), first, last, size);
    return core_matrix_.elements();
  }

  void begin_spawning(const SpawnPlan& plan) override { spawner_.begin(plan); }

  bool spawn(const Partition& partition, const Mailbags& bags) override {
    Outbox<W> outbox(partition, bags);
    return spawner_.resume(outbox);
  }

  uint64_t attempts_made() const override { return spawner_.attempts_made; }

  void receive(const uint64_t* spawns, size_t count) override {
    land(walkers_, reinterpret_cast<const Spawn<W>*>(spawns), count);
  }

  void copy_core(double* amplitudes) const override {
    for (int r = 0; r < replicas_; ++r)
      for (size_t i = 0; i < walkers_.core; ++i)
        amplitudes[i * replicas_ + r] = walkers_.amplitudes(r)[i];
  }

  void project_core(const double* amplitudes, double time_step) override {
    core_matrix_.multiply(amplitudes, replicas_, -time_step, walkers_.table.channels(0), stride());
  }

  void measure(double* sums) const override {
    for (int r = 0; r < replicas_; ++r) measure_replica(walkers_, r, sums + r * kReplicaSums);
  }

  void settle(double time_step, const double* shifts) override {
    settler_.settle(time_step, shifts);
  }

 private:
  Walkers<W> walkers_;
  Spawner<W> spawner_;
  Settler<W> settler_;
  CoreMatrix core_matrix_;
  const int replicas_;
};

inline AnyEngine* make_engine(const AnyHamiltonian& any, const Rules& rules,
                              const uint64_t* reference, uint64_t* streams) {
  return with_hamiltonian(any, [&](const auto& hamiltonian, auto w) -> AnyEngine* {
    return new Engine<w()>(hamiltonian, rules, reference, reinterpret_cast<Random*>(streams));
  });
}

}  // namespace fciqmc
