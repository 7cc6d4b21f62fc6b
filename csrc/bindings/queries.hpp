// Hamiltonians as Python sees them: arrays of words in, arrays of numbers out.
#pragma once

#include "basis/partition.hpp"
#include "basis/width.hpp"
#include "containers/table.hpp"
#include "hamiltonians/electron_gas.hpp"
#include "hamiltonians/generalised_space.hpp"
#include "hamiltonians/heisenberg.hpp"
#include "hamiltonians/hubbard.hpp"
#include "hamiltonians/molecule.hpp"
#include "hamiltonians/spin_adapted.hpp"
#include "hamiltonians/spin_penalty.hpp"
#include "hamiltonians/time_reversal.hpp"
#include "spaces/column_subspace.hpp"
#include "spaces/expansion.hpp"
#include "spaces/matrix_rows.hpp"
#include "spaces/product.hpp"

namespace fciqmc {

template <template <int> class Kind, class Tables>
AnyHamiltonian* make_hamiltonian(int words, const Tables& tables) {
  return with_width(words, [&](auto w) -> AnyHamiltonian* { return new Kind<w()>(tables); });
}

inline AnyHamiltonian* make_molecule(int words, const MoleculeTables& tables) {
  return make_hamiltonian<Molecule>(words, tables);
}

inline AnyHamiltonian* make_electron_gas(int words, const ElectronGasTables& tables) {
  return make_hamiltonian<ElectronGas>(words, tables);
}

inline AnyHamiltonian* make_hubbard(int words, const HubbardTables& tables, bool momentum) {
  return momentum ? make_hamiltonian<MomentumHubbard>(words, tables)
                  : make_hamiltonian<SiteHubbard>(words, tables);
}

inline AnyHamiltonian* make_heisenberg(int words, const HeisenbergTables& tables) {
  return make_hamiltonian<Heisenberg>(words, tables);
}

inline AnyHamiltonian* make_spin_adapted(int words, const SpinAdaptedTables& tables) {
  return make_hamiltonian<SpinAdapted>(words, tables);
}

inline AnyHamiltonian* make_time_reversal(const AnyHamiltonian& any, int sign) {
  return with_hamiltonian(any, [&](const auto& inner, auto w) -> AnyHamiltonian* {
    return new TimeReversal<w()>(inner, sign);
  });
}

inline AnyHamiltonian* make_spin_penalty(const AnyHamiltonian& any, double strength,
                                         double spin_squared) {
  return with_hamiltonian(any, [&](const auto& inner, auto w) -> AnyHamiltonian* {
    return new SpinPenalty<w()>(inner, strength, spin_squared);
  });
}

inline AnyHamiltonian* make_generalised_space(const AnyHamiltonian& any, const uint64_t* masks,
                                              const int64_t* limits, size_t count) {
  return with_hamiltonian(any, [&](const auto& inner, auto w) -> AnyHamiltonian* {
    return new GeneralisedSpace<w()>(inner, as_determinants<w()>(masks), limits, count);
  });
}

inline AnySubspace* make_subspace(const AnyHamiltonian& any, const uint64_t* words, size_t count) {
  return with_hamiltonian(any, [&](const auto& hamiltonian, auto w) -> AnySubspace* {
    if (hamiltonian.has_short_columns())
      return new ColumnSubspace<w()>(hamiltonian, as_determinants<w()>(words), count);
    return new Subspace<w()>(hamiltonian, as_determinants<w()>(words), count);
  });
}

inline AnyExpansion* make_expansion(const AnyHamiltonian& any) {
  return with_hamiltonian(any, [&](const auto& hamiltonian, auto w) -> AnyExpansion* {
    return new Expansion<w()>(hamiltonian);
  });
}

inline void diagonals(const AnyHamiltonian& any, const uint64_t* words, size_t count, double* out) {
  with_hamiltonian(any, [&](const auto& hamiltonian, auto w) {
    for (size_t i = 0; i < count; ++i)
      out[i] = hamiltonian.diagonal(as_determinants<w()>(words)[i]);
  });
}

inline void elements(const AnyHamiltonian& any, const uint64_t* bras, const uint64_t* ket,
                     size_t count, double* out) {
  with_hamiltonian(any, [&](const auto& hamiltonian, auto w) {
    const auto& right = *as_determinants<w()>(ket);
    for (size_t i = 0; i < count; ++i) {
      const auto& left = as_determinants<w()>(bras)[i];
      out[i] = left == right ? hamiltonian.diagonal(right) : hamiltonian.element(left, right);
    }
  });
}

inline void column(const AnyHamiltonian& any, const uint64_t* ket, SparseVector& out) {
  with_hamiltonian(any, [&](const auto& hamiltonian, auto w) {
    std::vector<Term<w()>> terms;
    hamiltonian.column(*as_determinants<w()>(ket), terms);
    for (const auto& term : terms) out.push(term.determinant, term.value);
  });
}

// H times a sparse vector.
inline void apply(const AnyHamiltonian& any, const uint64_t* words, const double* vector,
                  size_t count, SparseVector& out) {
  with_hamiltonian(any, [&](const auto& hamiltonian, auto w) {
    Table<w()> sums(1);
    add_product(hamiltonian, as_determinants<w()>(words), vector, count, sums);
    for (size_t i = 0; i < sums.size(); ++i) out.push(sums.determinant(i), *sums.channels(i));
  });
}

// One attempt for each uniform. Those that find no connection leave no trace.
inline void draws(const AnyHamiltonian& any, const uint64_t* ket, const uint64_t* uniforms,
                  size_t count, SparseVector& out) {
  with_hamiltonian(any, [&](const auto& hamiltonian, auto w) {
    Attempts<w()> attempts{ket, 0, 0, {}, {}};
    Children<w()> children;
    for (size_t done = 0; done < count; done += kBatch) {
      attempts.count = std::min<size_t>(kBatch, count - done);
      std::copy_n(uniforms + done, attempts.count, attempts.uniform);
      hamiltonian.draw(attempts, children);
      for (int n = 0; n < children.count; ++n)
        if (children.weight[n] != 0) out.push(children.determinant[n], children.weight[n]);
    }
  });
}

inline void blocks(int width, const uint64_t* words, size_t count, int64_t* out) {
  with_width(width, [&](auto w) {
    for (size_t i = 0; i < count; ++i)
      out[i] = Partition::block(as_determinants<w()>(words)[i].hash());
  });
}

}  // namespace fciqmc
