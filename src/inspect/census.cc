#include "src/inspect/census.h"

#include <algorithm>

#include "src/private/process/state.h"

namespace symalloc::inspect {

using process::RegisteredCache;
using process::state;

Census take_census() {
  Census census{};
  // Signed: a block in one thread's stack may belong to another's shard.
  std::array<ptrdiff_t, kFirstMediumClass> live_blocks{};
  size_t not_live_bytes = 0;  // Out of their slabs or arenas, but not with the program.
  size_t borrowed_bytes = -state.repaid_bytes.get();
  size_t out_bytes = 0;
  size_t shard_bytes = 0;
  size_t array_bytes = 0;
  census.metadata_bytes = state.caches.own_bytes();
  state.caches.for_each([&](RegisteredCache& cache) {
    const Shard& shard = cache.shard().contents();
    for (SizeClass size_class = 1; size_class < kSizeClassCount; ++size_class) {
      const size_t stacked = cache.stack(size_class).size();
      const size_t arrays = cache.array_blocks(size_class);
      not_live_bytes += (stacked + arrays) * block_size(size_class);
      array_bytes += arrays * block_size(size_class);
      if (!is_small(size_class)) continue;
      const Shard::ClassUsage usage = shard.usage(size_class);
      live_blocks[size_class] += static_cast<ptrdiff_t>(usage.blocks_out - stacked - arrays);
      census.classes[size_class].slab_bytes += usage.slab_bytes;
      out_bytes += usage.blocks_out * block_size(size_class);
      shard_bytes += usage.slab_bytes;
    }
    not_live_bytes += cache.outbox().bytes();
    borrowed_bytes += cache.borrowed_bytes();
    out_bytes += shard.arena().block_bytes();
    shard_bytes += shard.arena().held_bytes();
    census.metadata_bytes += sizeof(RegisteredCache) + shard.descriptor_bytes();
  });
  size_t small_live_bytes = 0;
  for (SizeClass size_class = 1; size_class < kFirstMediumClass; ++size_class) {
    const auto blocks = static_cast<size_t>(std::max<ptrdiff_t>(live_blocks[size_class], 0));
    small_live_bytes += census.classes[size_class].live_bytes = blocks * block_size(size_class);
  }
  // The caches are read one after another, so that sum may fall short of zero.
  if (borrowed_bytes <= out_bytes) not_live_bytes += borrowed_bytes;
  const size_t live_in_shards = subtract_or_zero(out_bytes, not_live_bytes);
  census.live_bytes = live_in_shards + subtract_or_zero(state.pool.used_bytes(),
                                                        shard_bytes + census.metadata_bytes);
  census.larger_live_bytes = subtract_or_zero(census.live_bytes, small_live_bytes);
  census.pool_cached_bytes = state.pool.cached_bytes();
  census.cached_bytes =
      census.pool_cached_bytes + subtract_or_zero(shard_bytes, live_in_shards + array_bytes);
  census.metadata_bytes += array_bytes;
  census.threads = state.caches.in_use();
  return census;
}

size_t largest_free_bytes() {
  Pages longest;
  for (Region& region : state.pool.page_map().regions())
    longest = region.free_pages().longest_run(longest);
  const size_t largest = longest.bytes();
  return state.pool.is_better_alone(largest) ? tuning::kAloneSize - kPageSize : largest;
}

}  // namespace symalloc::inspect
