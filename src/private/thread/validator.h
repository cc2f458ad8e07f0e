// Validates a thread cache for its own thread, which has claimed its shard.
#pragma once

#include <cstddef>

#include "src/base/validation.h"
#include "src/private/blocks/validator.h"
#include "src/private/thread/thread_cache.h"

namespace symalloc {

inline const char* validate_cache(ThreadCache& cache) {
  const Shard& shard = cache.shard().contents();
  if (const char* damage = ShardValidator::validate(shard)) return damage;
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    for (void* block : cache.stack(size_class).blocks()) {
      Region& region = cache.shard().pool().page_map().region_holding(address_of(block));
      if (const char* damage = ShardValidator::validate_taken(shard, region, block, size_class)) {
        return damage;
      }
    }
  }
  return nullptr;
}

inline const char* validate_cache_now_and_then(ThreadCache& cache) {
  size_t steps = ShardValidator::steps_for(cache.shard().contents());
  for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
    steps += cache.stack(size_class).blocks().size();
  }
  return validate_at_a_pace(steps, [&] { return validate_cache(cache); });
}

}  // namespace symalloc
