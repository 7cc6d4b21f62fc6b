// The amplitude of exp(T)|reference> on any determinant, for T with up to triple excitations.
//
// Exactly one cluster of each product holds the determinant's first hole. So the amplitude is the
// sum, over the clusters that hold that hole, of t times the amplitude of what is left (Roggero,
// Mukherjee and Pederiva, Phys. Rev. B 88, 115138).
//
// The terms grow factorially with the rank. Where they are too many, a sample stands for them. The
// determinant seeds that sample, so its amplitude is always the same, and the errors of different
// determinants cancel in a sum.
#pragma once

#include "containers/random.hpp"
#include "spaces/trial_on_demand.hpp"

namespace fciqmc {

// Built by coupled_cluster/tables.py, which describes the layout.
struct ClusterTables {
  const uint64_t* reference;
  const uint32_t* numbers;    // [bit]: among the reference's filled, or its empty, spin orbitals
  const uint64_t* holes;      // [tuple]
  const uint64_t* particles;  // [tuple]
  const float* amplitudes;
  uint32_t filled, empty;  // spin orbitals
  int largest_cluster;
  double terms;  // that an amplitude sums, about
};

class ClusterExpansion {
 public:
  static constexpr int kHighestRank = 24;

  // A determinant's holes and particles, by their numbers and in rising order.
  struct Excitation {
    int rank;
    uint16_t holes[kHighestRank], particles[kHighestRank];
  };

  explicit ClusterExpansion(const ClusterTables& tables)
      : t_(tables),
        holes_(tables.holes, tables.filled),
        particles_(tables.particles, tables.empty) {}

  // The coefficient of p1+ p2+ ... h2 h1.
  double amplitude(const Excitation& whole, uint64_t seed) {
    random_ = {seed, seed * 0x9e3779b97f4a7c15, ~seed, 1};
    for (int n = 0; n < 3; ++n) random_.next();
    return sum(whole, t_.terms);
  }

 private:
  static constexpr int kPlaceBits = 56;
  // From this rank on, one random triple of holes stands for all.
  static constexpr int kSamplesTriples = 6;
  // How much smaller an amplitude of the next rank is, roughly. It only guides the sample.
  static constexpr float kFallPerRank = 0.1f;

  // Finds the entry of one, two or three spin orbitals in a table.
  struct Tuples {
    Tuples(const uint64_t* singles, size_t count)
        : singles(singles), pairs(singles + count), triples(pairs + count * (count - 1) / 2) {}
    uint64_t operator()(size_t p) const { return singles[p]; }
    uint64_t operator()(size_t p, size_t q) const { return pairs[q * (q - 1) / 2 + p]; }
    uint64_t operator()(size_t p, size_t q, size_t r) const {
      return triples[r * (r - 1) * (r - 2) / 6 + q * (q - 1) / 2 + p];
    }
    const uint64_t *singles, *pairs, *triples;
  };

  // Some holes, or some particles: their entry, and a bit for the position of each.
  struct Part {
    uint64_t entry;
    uint32_t positions;
  };
  struct Cluster {
    float value, importance;
    uint32_t holes, particles;
  };

  static bool conserves(uint64_t holes, uint64_t particles) {
    return !((holes ^ particles) >> kPlaceBits);
  }
  const float& stored(uint64_t holes, uint64_t particles) const {
    return t_.amplitudes[(holes + particles) & ((1ull << kPlaceBits) - 1)];
  }
  double cluster(uint64_t holes, uint64_t particles) const {
    return conserves(holes, particles) ? stored(holes, particles) : 0;
  }
  double single(int hole, int particle) const {
    return cluster(holes_(hole), particles_(particle));
  }

  double sum(const Excitation& x, double terms) {
    const uint16_t *const h = x.holes, *const p = x.particles;
    if (x.rank < 2) return x.rank ? single(h[0], p[0]) : 1;
    if (x.rank == 2)
      return cluster(holes_(h[0], h[1]), particles_(p[0], p[1])) +
             single(h[0], p[0]) * single(h[1], p[1]) - single(h[0], p[1]) * single(h[1], p[0]);

    std::vector<Cluster>& clusters = clusters_[x.rank];
    list_clusters(x, terms, clusters);
    double importance = 0, total = 0, phase = random_.uniform();
    for (const Cluster& each : clusters) importance += each.importance;
    for (const Cluster& each : clusters) {
      const double share = terms / importance * each.importance;
      if (share >= 1) {
        total += each.value * sum(without(x, each), share);
      } else if ((phase += share) >= 1) {
        phase -= 1;
        total += each.value / share * sum(without(x, each), 1);
      }
    }
    return total;
  }

  // Those that hold the first hole, and do not vanish.
  void list_clusters(const Excitation& x, double terms, std::vector<Cluster>& clusters) {
    const uint16_t *const h = x.holes, *const p = x.particles;
    const int rank = x.rank;
    clusters.clear();
    parts_.clear();
    for (int a = 0; a < rank; ++a) parts_.push_back({particles_(p[a]), 1u << a});
    add_clusters({holes_(h[0]), 1}, 1, kFallPerRank, clusters);

    parts_.clear();
    for (int b = 1; b < rank; ++b)
      for (int a = 0; a < b; ++a) parts_.push_back({particles_(p[a], p[b]), 1u << a | 1u << b});
    for (int j = 1; j < rank; ++j) add_clusters({holes_(h[0], h[j]), 1u | 1u << j}, 1, 1, clusters);
    if (t_.largest_cluster < 3) return;

    parts_.clear();
    for (int c = 2; c < rank; ++c)
      for (int b = 1; b < c; ++b)
        for (int a = 0; a < b; ++a)
          parts_.push_back({particles_(p[a], p[b], p[c]), 1u << a | 1u << b | 1u << c});
    const int choices = (rank - 1) * (rank - 2) / 2;
    const bool samples = rank >= kSamplesTriples && std::isfinite(terms);
    const int chosen = choices * random_.uniform();
    for (int k = 2, choice = 0; k < rank; ++k)
      for (int j = 1; j < k; ++j, ++choice)
        if (!samples || choice == chosen)
          add_clusters({holes_(h[0], h[j], h[k]), 1u | 1u << j | 1u << k}, samples ? choices : 1,
                       1 / kFallPerRank, clusters);
  }

  // Of these holes with each of `parts_`. The sign is that of moving them all to the front.
  void add_clusters(const Part holes, float weight, float importance,
                    std::vector<Cluster>& clusters) const {
    for (const Part& particles : parts_) {
      if (!conserves(holes.entry, particles.entry)) continue;
      const float value = weight * stored(holes.entry, particles.entry);
      const bool is_odd = __builtin_parity((holes.positions ^ particles.positions) & 0xaaaaaaaa);
      if (value != 0)
        clusters.push_back({is_odd ? -value : value, importance * std::fabs(value), holes.positions,
                            particles.positions});
    }
  }

  static Excitation without(const Excitation& x, const Cluster& cluster) {
    Excitation rest;
    int holes = 0, particles = 0;
    for (int n = 0; n < x.rank; ++n) {
      rest.holes[holes] = x.holes[n];
      rest.particles[particles] = x.particles[n];
      holes += !(cluster.holes >> n & 1);
      particles += !(cluster.particles >> n & 1);
    }
    rest.rank = holes;
    return rest;
  }

  const ClusterTables t_;
  const Tuples holes_, particles_;
  Random random_{};
  // Work space. Each depth of the recursion has a lower rank, and so a list of its own.
  std::vector<Part> parts_;
  std::vector<Cluster> clusters_[kHighestRank + 1];
};

template <int W>
class CoupledCluster final : public Amplitudes {
  using D = Determinant<W>;

 public:
  explicit CoupledCluster(const ClusterTables& tables)
      : reference_(D::at(tables.reference)), numbers_(tables.numbers), expansion_(tables) {}

  void evaluate(const uint64_t* words, size_t count, double* values) const override {
    for (size_t n = 0; n < count; ++n) values[n] = amplitude(D::at(words + n * W));
  }

 private:
  double amplitude(const D determinant) const {
    const D changed = determinant ^ reference_;
    ClusterExpansion::Excitation x;
    x.rank = changed.count() / 2;
    if (x.rank > ClusterExpansion::kHighestRank) return 0;
    uint16_t *hole = x.holes, *particle = x.particles;
    D passed{};  // each operator passes the unmoved electrons below it
    changed.for_each([&](int p) {
      *(reference_.has(p) ? hole++ : particle++) = numbers_[p];
      passed = passed ^ D::below(p);
    });
    return flip_sign(expansion_.amplitude(x, determinant.hash()),
                     (passed & determinant & reference_).parity());
  }

  const D reference_;
  const uint32_t* const numbers_;
  mutable ClusterExpansion expansion_;
};

}  // namespace fciqmc
