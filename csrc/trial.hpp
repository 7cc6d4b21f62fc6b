// A trial function, and H times it, for the determinants that this rank owns.
#pragma once

#include "hamiltonian.hpp"
#include "partition.hpp"
#include "table.hpp"

namespace fciqmc {

// Adds H times a sparse vector into channel 0, for the targets in the wanted blocks of the hash.
template <int W>
void add_product(const Hamiltonian<W>& hamiltonian, const Determinant<W>* functions,
                 const double* vector, size_t count, const uint8_t* wanted_blocks, Table<W>& sums) {
  constexpr size_t kAhead = 12;
  std::vector<Term<W>> terms;
  for (size_t i = 0; i < count; ++i) {
    terms = {{functions[i], hamiltonian.diagonal(functions[i])}};
    hamiltonian.column(functions[i], terms);
    for (size_t n = 0; n < terms.size(); ++n) {
      if (n + kAhead < terms.size()) sums.prefetch(terms[n + kAhead].determinant);
      if (wanted_blocks[Partition::block(terms[n].determinant.hash())])
        *sums.channels(sums.find_or_append(terms[n].determinant)) += terms[n].value * vector[i];
    }
  }
}

template <int W>
struct Trial {
  Trial(const Hamiltonian<W>& hamiltonian, const Determinant<W>* functions, const double* vector,
        size_t count, const uint8_t* own_blocks) {
    add_product(hamiltonian, functions, vector, count, own_blocks, connected);
    for (size_t i = 0; i < count; ++i)
      if (own_blocks[Partition::block(functions[i].hash())])
        own.push_back({functions[i], vector[i]});
  }

  double element(const Determinant<W>& function) const {
    const uint32_t i = connected.find(function, function.hash());
    return i == kAbsent ? 0 : *connected.channels(i);
  }

  Table<W> connected{1};
  std::vector<Term<W>> own;
};

}  // namespace fciqmc
