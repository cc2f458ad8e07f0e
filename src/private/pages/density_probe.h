#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/relaxed.h"

namespace symalloc {

// Notices a program that writes only a corner of each large block, as with coroutine stacks or
// worst-case buffers. Huge pages would make all the rest resident.
//
// A huge page hides how much of it is used. So whenever large blocks have grown the pool eightfold,
// one growth goes on small pages and its faults are counted. Threads race on this freely, at the
// price of a wrong guess.
class DensityProbe {
 public:
  enum class Advice : uint8_t { kHugePages, kProbe, kSmallPages };

  // Call before the pool grows for a request of this size, and note_growth() after.
  Advice advise(size_t request);
  void note_growth(size_t request, size_t bytes);

 private:
  Relaxed<Advice> advice_;
  Relaxed<size_t> large_growth_;
  Relaxed<size_t> probed_at_;

  // Of the last growth.
  Relaxed<size_t> request_;
  Relaxed<size_t> bytes_;
  Relaxed<uint64_t> faults_before_;
};

}  // namespace symalloc
