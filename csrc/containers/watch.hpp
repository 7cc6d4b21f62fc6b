// Lets the program keep its limits of memory and time within long loops. Either call may throw,
// after which whatever was being built is of no use.
#pragma once

#include <cstddef>
#include <stdexcept>

namespace fciqmc {

// Returns a negative number to stop the work. Null while no job is running.
inline int (*watcher)(size_t bytes, bool in_long_loop) = nullptr;

inline void ask_watcher(size_t bytes, bool in_long_loop) {
  if (watcher && watcher(bytes, in_long_loop) < 0) throw std::runtime_error("stopped");
}

// Call before so much more memory is touched. Small amounts are not worth asking for.
inline void before_taking(size_t bytes) {
  if (bytes >= size_t(1) << 19) ask_watcher(bytes, false);
}

// Asks after every few milliseconds of a loop's work.
class Pace {
 public:
  void add(size_t terms) {
    if ((terms_ += terms) < kTerms) return;
    terms_ = 0;
    ask_watcher(0, true);
  }

 private:
  static constexpr size_t kTerms = 1 << 18;
  size_t terms_ = 0;
};

}  // namespace fciqmc
