#pragma once

#include <algorithm>
#include <cstddef>

#include "src/base/bits.h"
#include "src/base/relaxed.h"
#include "src/policy/signpost.h"
#include "symalloc/usage.h"

namespace symalloc::symmetric {

// This PE's heap as it is now, or as it was when it ended. Any thread may read it at any time, and
// the fields need not be of one moment.
struct Usage {
  Relaxed<size_t> live;
  Relaxed<size_t> backed;  // The pages in use and the cached ones.
  Relaxed<size_t> metadata;
  Relaxed<size_t> peak;
  Relaxed<size_t> returned;
  Relaxed<size_t> mapped;  // Of each heap,
  Relaxed<size_t> heaps;   // and the node has so many.
  Relaxed<size_t> top;
  Relaxed<size_t> largest_fit;  // Below the top.
  Relaxed<size_t> left_of_limit;

  symalloc_usage read() const {
    symalloc_usage result{};
    result.live = live.get();
    result.cached = subtract_or_zero(backed.get(), result.live);
    result.metadata = metadata.get();
    result.committed = result.live + result.cached + result.metadata;
    result.peak = std::max(peak.get(), result.committed);
    result.mapped = mapped.get() * heaps.get();
    result.returned = returned.get();
    result.largest_free =
        std::min(std::max(largest_fit.get(), subtract_or_zero(mapped.get(), top.get())),
                 left_of_limit.get());
    return result;
  }

  static constexpr uint64_t layout() { return layout_of<Usage>(); }
};

__attribute__((visibility("hidden"))) inline constinit Usage usage;

}  // namespace symalloc::symmetric
