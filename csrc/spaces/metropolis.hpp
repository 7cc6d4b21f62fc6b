// Samples a Gutzwiller function, to optimise it and to place the first walkers.
#pragma once

#include "containers/random.hpp"
#include "spaces/gutzwiller.hpp"

namespace fciqmc {

// Towards guide^2 |signed part|^power. A move picks two sites, near ones more often than not, and
// exchanges their electrons of one spin or of both.
template <int W>
void wander(const Gutzwiller<W>& function, Determinant<W>& determinant, int moves, int power,
            Random& random) {
  using D = Determinant<W>;
  const GutzwillerTables& t = function.t;
  const int alphas = determinant.alpha().count(),
            counts[2] = {alphas, determinant.count() - alphas};
  function.log_guide(determinant);
  function.signed_part(determinant);
  for (int n = 0; n < moves; ++n) {
    uint64_t uniform = random.next();
    int first = take(uniform, t.sites), second = take(uniform, t.sites);
    if (take(uniform, 4) && t.near_count) {
      const uint8_t* const ends = t.near + 2 * take(uniform, t.near_count);
      first = ends[0], second = ends[1];
    }
    const int spins = t.only_spins ? 3 : 1 + take(uniform, 3);
    int from[2], to[2], count = 0;
    int32_t change = 0;
    double signs = 1, angle = function.angle();
    for (int spin = 0; spin < 2; ++spin) {
      int p = spin * D::kBeta + first, a = spin * D::kBeta + second;
      if (!(spins >> spin & 1) || determinant.has(p) == determinant.has(a)) continue;
      if (determinant.has(a)) std::swap(p, a);
      change += function.change(p, a);
      if (t.orbitals) signs *= function.slater_ratio(p, a);
      if (t.angles) angle += t.angles[a] - t.angles[p];
      from[count] = p, to[count++] = a;
    }
    if (!count) continue;
    if (count == 2) change += function.joint_change(from[0], to[0], from[1], to[1]);
    if (t.angles) signs = std::cos(angle) / std::cos(function.angle());
    const double weight = power == 2 ? signs * signs : std::fabs(signs);
    if (!(random.uniform() < weight * function.guide_ratio(2 * change))) continue;
    for (int k = 0; k < count; ++k) {
      function.move(from[k], to[k], counts[from[k] / D::kBeta]);
      determinant = determinant ^ D::bit(from[k]) ^ D::bit(to[k]);
    }
  }
}

// Adds one to counts[classes[p][q]] for each two electrons p >= q. A negative class is not counted.
template <int W>
void count_pairs(const Determinant<W>& determinant, const int32_t* classes, double* counts) {
  int occupied[Determinant<W>::kListRoom];
  for (int i = 0, count = determinant.list(occupied); i < count; ++i)
    for (int j = 0; j <= i; ++j)
      if (const int32_t own = classes[occupied[i] * Determinant<W>::kBits + occupied[j]]; own >= 0)
        ++counts[own];
}

}  // namespace fciqmc
