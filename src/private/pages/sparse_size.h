#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>

#include "src/base/relaxed.h"
#include "src/os/memory.h"
#include "src/private/pages/evidence.h"
#include "src/private/pages/units.h"
#include "src/private/tuning.h"

namespace symalloc {

// Finds a size whose blocks pile up and are barely written, as fibres' stacks are. Such a block
// keeps resident all the cached or huge pages that it is given, so it must be stripped of them.
//
// In a trial, one block of a size that piles up is stripped, and at the next the kernel tells how
// much of it was written. Threads race on this freely, at the price of a wrong guess.
class SparseSize {
 public:
  bool is(Pages request) const {
    return request == suspect_.get() && credit_.get() >= request.bytes();
  }

  // For a run that is being handed out, and may be resident.
  bool should_strip(Run run, Pages request) {
    if (request.bytes() < tuning::kLeastRunSize || request.bytes() > tuning::kVeryLargeBlock)
      return false;
    piled_bytes_.set(piling_.get() == request ? piled_bytes_.get() + run.bytes : 0);
    piling_.set(request);
    if (piled_bytes_.get() >= tuning::kPileWorthATrial && request != suspect_.get() &&
        credit_.get() >=
            (request == acquitted_.get() ? retrial_credit_.get() : tuning::kCreditPerTrial)) {
      suspect_.set(request);
      last_stripped_.set(0);
    }
    if (!is(request)) return false;
    const uintptr_t last = last_stripped_.exchange(run.start);
    const bool is_suspect = last == 0 || is_barely_written({last, request.bytes()});
    if (!is_suspect) {
      suspect_.set(Pages(0));
      acquitted_.set(request);
      retrial_credit_.set(std::max(credit_.get(), tuning::kCreditPerTrial) *
                          tuning::kRetrialPerCredit);
    }
    credit_.set(subtract_or_zero(credit_.get(), is_suspect ? run.bytes : tuning::kCreditPerTrial));
    return is_suspect;
  }

  void note_faulted(size_t bytes, Pages request) {
    if (request != suspect_.get()) credit_.increase(bytes * tuning::kCreditPerFaulted);
  }
  void note_freed(Run run) {
    if (run.pages() >= piling_.get()) piled_bytes_.lower_to(0);
    // Its pages tell nothing from now on, so the size must pile up again.
    if (last_stripped_.get() - run.start >= run.bytes) return;
    last_stripped_.set(0);
    suspect_.set(Pages(0));
  }

 private:
  // One that is not written at all may be filled later.
  static bool is_barely_written(Run block) {
    const uintptr_t end = align_down(block.end(), os::page_size());
    size_t written = 0;
    for (uintptr_t part = align_up(block.start, os::page_size()); part < end; part += kChunkSize) {
      std::array<uint8_t, kChunkPages> resident{};
      if (!os::find_resident_pages(part, std::min(end - part, kChunkSize), resident.data()))
        return false;
      for (const uint8_t page : resident) written += page & 1U;
    }
    return written != 0 && !is_dense(written * os::page_size(), block.bytes);
  }

  Relaxed<Pages> suspect_;
  // The bytes that may yet be stripped. Only faults earn them, so they cost a bounded multiple.
  alignas(kCacheLine) Relaxed<size_t> credit_;  // The size above is read far more than written.
  Relaxed<Pages> acquitted_;
  Relaxed<size_t> retrial_credit_;
  Relaxed<Pages> piling_;
  Relaxed<size_t> piled_bytes_;
  Relaxed<uintptr_t> last_stripped_;
};

}  // namespace symalloc
