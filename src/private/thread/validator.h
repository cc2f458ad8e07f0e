// Validates a thread cache for its own thread, which has claimed its heap.
#pragma once

#include <cstddef>

#include "src/base/validation.h"
#include "src/private/blocks/validator.h"
#include "src/private/thread/thread_cache.h"

namespace symalloc {

inline const char* validate_cache(ThreadCache& cache) {
  if (const char* damage = CacheValidator::validate(cache.heap())) return damage;
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    for (void* block : cache.stack(size_class).blocks()) {
      if (const char* damage = CacheValidator::validate_taken(cache.heap(), block, size_class)) {
        return damage;
      }
    }
  }
  return nullptr;
}

inline const char* validate_cache_now_and_then(ThreadCache& cache) {
  size_t steps = CacheValidator::steps_for(cache.heap());
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    steps += cache.stack(size_class).blocks().size();
  }
  return validate_at_a_pace(steps, [&] { return validate_cache(cache); });
}

}  // namespace symalloc
