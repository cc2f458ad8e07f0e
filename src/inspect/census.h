#pragma once

#include <symalloc/usage.h>

#include <algorithm>
#include <array>
#include <cstddef>

#include "src/policy/signpost.h"
#include "src/private/blocks/size_classes.h"
#include "src/private/process/state.h"

namespace symalloc::inspect {

// Where the committed bytes are. Exact while no other thread is in the allocator, but that a block
// waiting in an inbox counts as live.
struct Census {
  struct Class {
    size_t live_bytes;
    size_t slab_bytes;
  };
  std::array<Class, kFirstMediumClass> classes;  // A block in an outbox is live here only.
  size_t live_bytes;
  size_t larger_live_bytes;  // The part that is in none of those classes.
  size_t cached_bytes;       // In the pool, or free inside shards.
  size_t pool_cached_bytes;  // The first of those.
  size_t metadata_bytes;     // Thread caches and slab descriptors.
  size_t threads;
  size_t withheld_bytes;  // The part of the live ones that the program has freed.
  size_t peak_bytes;
  size_t mapped_bytes;
  size_t returned_bytes;

  // Its `largest_free` is 0.
  symalloc_usage totals() const {
    const size_t committed = live_bytes + cached_bytes + metadata_bytes;
    return {.live = live_bytes - withheld_bytes,
            .cached = cached_bytes + withheld_bytes,
            .metadata = metadata_bytes,
            .committed = committed,
            .peak = std::max(peak_bytes, committed),
            .mapped = mapped_bytes,
            .returned = returned_bytes,
            .largest_free = 0};
  }
};

inline constexpr uint64_t kStateLayout =
    layout_of<process::State, process::RegisteredCache, Region, Census>();

template <typename Follow>
Census take_census(process::State& state, Follow follow) {
  Census census{};
  // Signed: a block in one thread's stack may belong to another's shard.
  std::array<ptrdiff_t, kFirstMediumClass> live_blocks{};
  size_t not_live_bytes = 0;  // Out of their slabs or arenas, but not with the program.
  size_t borrowed_bytes = -state.repaid_bytes.get();
  size_t out_bytes = 0;
  size_t shard_bytes = 0;
  size_t array_bytes = 0;
  census.metadata_bytes = state.caches.own_bytes();
  state.caches.for_each(follow, [&](process::RegisteredCache& cache) {
    const Shard& shard = cache.contents();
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
    census.metadata_bytes += sizeof(cache) + shard.descriptor_bytes();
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
  census.withheld_bytes = std::min(state.withheld_bytes.get(), census.live_bytes);
  census.peak_bytes = state.pool.peak_bytes();
  census.mapped_bytes = state.pool.address_space().mapped_bytes();
  census.returned_bytes = state.pool.returned_bytes();
  return census;
}

}  // namespace symalloc::inspect
