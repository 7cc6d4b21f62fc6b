// Turns a word count known at run time into a template argument.
#pragma once

#include <stdexcept>
#include <type_traits>

#include "hamiltonian.hpp"

namespace fciqmc {

template <class Action>
auto with_width(int words, Action action) {
  switch (words) {
    case 1:
      return action(std::integral_constant<int, 1>());
    case 2:
      return action(std::integral_constant<int, 2>());
    case 4:
      return action(std::integral_constant<int, 4>());
    case 8:
      return action(std::integral_constant<int, 8>());
  }
  throw std::invalid_argument("a determinant has 1, 2, 4 or 8 words");
}

// Calls action(hamiltonian, width) with the Hamiltonian's own type.
template <class Action>
auto with_hamiltonian(const AnyHamiltonian& hamiltonian, Action action) {
  return with_width(hamiltonian.words(), [&](auto width) {
    return action(static_cast<const Hamiltonian<width()>&>(hamiltonian), width);
  });
}

template <int W>
const Determinant<W>* as_determinants(const uint64_t* words) {
  return reinterpret_cast<const Determinant<W>*>(words);
}

}  // namespace fciqmc
