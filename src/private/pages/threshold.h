#pragma once

#include <atomic>
#include <cstddef>

#include "src/base/relaxed.h"

namespace symalloc {

// Tells the program when the bytes in use rise past a number, by a write to a descriptor of its
// own. Lock-free. All zero, there is none.
class Threshold {
 public:
  // 0 bytes is none, and so is a descriptor of -1. Returns 0, or EBADF and changes nothing. After
  // that, the old descriptor is not written to again.
  int set(size_t bytes, int descriptor);
  bool is_set() const { return bytes_.get() != 0; }

  // For whoever has changed the bytes in use.
  void note(size_t in_use);
  // A program that hears "no" waits for the next signal, so that is then sure to come: a thread
  // that crosses meanwhile either finds the flag clear, or shows in the second look.
  template <typename InUse>
  bool is_exceeded_by(InUse in_use) {
    const size_t bytes = bytes_.get();
    if (bytes == 0 || in_use() > bytes) return bytes != 0;
    return has_signalled_.load() && has_signalled_.exchange(false) && in_use() > bytes;
  }

 private:
  Relaxed<size_t> bytes_;
  std::atomic<bool> has_signalled_ = false;
  std::atomic<int> descriptor_plus_one_ = 0;
};

}  // namespace symalloc
