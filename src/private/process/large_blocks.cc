#include "src/private/process/large_blocks.h"

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <tuple>

#include "src/base/assertion.h"
#include "src/private/process/state.h"
#include "src/private/process/this_thread.h"

namespace symalloc::process {
namespace {

Region& region_of(Run run) { return *state.pool.page_map().region_of(run.start); }

// Inline: to copy the argument through the stack stalls on the stores that have just made it.
SYMALLOC_ALWAYS_INLINE void* publish(LargeBlock block) {
  if (!block.run) return nullptr;
  Region& region = region_of(block.run);
  SYMALLOC_ASSERT(block.alone == (region.backing_at(block.run.start) == Backing::kUnmapped));
  block.label(region);
  return pointer_to(block.run.start);
}

// Before this thread asks the pool: they may be just what it needs to join up a fit.
void release_own_recent_runs() {
  if (RegisteredCache* cache = this_thread_cache()) cache->release_recent_runs();
}

void* reuse_recent_run(size_t size, Contents contents) {
  RegisteredCache* cache = this_thread_cache();
  void* block = cache == nullptr ? nullptr : publish({cache->recent_runs.take(size)});
  return block != nullptr && contents == Contents::kZero ? std::memset(block, 0, size) : block;
}

bool keep_as_recent_run(Run run) {
  RegisteredCache* cache = this_thread_cache();
  return cache != nullptr && !state.pool.budget().is_over_threshold(run.bytes) &&
         cache->recent_runs.put(run, system_host().cache_allowance());
}

void* resize_alone(LargeBlock block, size_t size, size_t alignment) {
  const size_t bytes = align_up(size, kChunkSize);
  if (bytes == block.run.bytes) return pointer_to(block.run.start);
  // A mapping that moves is only sure to be aligned to a page.
  if (size < tuning::kAloneSize / 2 || (bytes > block.run.bytes && alignment > kPageSize)) {
    return nullptr;
  }
  // Before the call: right after it, the old address may be another thread's.
  block.unlabel(region_of(block.run));
  if (void* resized = publish({state.pool.resize_alone(block.run, bytes), true})) return resized;
  publish(block);
  return nullptr;
}

}  // namespace

void* allocate_large(size_t size, size_t alignment, Contents contents) {
  if (size >= kImpossibleSize || alignment >= kImpossibleSize) return nullptr;
  const size_t bytes = align_up(std::max<size_t>(size, 1), kPageSize);
  if (alignment <= kPageSize) {
    if (void* block = reuse_recent_run(size, contents)) return block;
  }
  release_own_recent_runs();
  // For zeroes a new mapping is no dearer than memset, and is free where it stays untouched.
  if (alignment <= kChunkSize &&
      !(contents == Contents::kZero ? bytes >= tuning::kAloneSize
                                    : state.pool.is_better_alone(bytes))) {
    return publish({state.pool.take(Pages::covering(bytes), alignment, contents)});
  }
  return publish({state.pool.take_alone(align_up(bytes, kChunkSize), alignment, contents), true});
}

void free_large(const LargeBlock& block) {
  block.unlabel(region_of(block.run));
  if (block.alone) {
    state.pool.give_alone(block.run);
  } else if (!keep_as_recent_run(block.run)) {
    state.pool.give_block(block.run);
  }
}

void* resize_large(LargeBlock block, size_t size, size_t alignment) {
  if (size >= kImpossibleSize || !is_aligned(block.run.start, alignment)) return nullptr;
  if (block.alone) return resize_alone(block, size, alignment);
  const Run run = block.run;
  const size_t bytes = align_up(std::max<size_t>(size, 1), kPageSize);
  if (bytes > run.bytes) {
    release_own_recent_runs();
    if (!state.pool.extend(run, Pages::covering(bytes - run.bytes))) return nullptr;
  }
  // A sliver is not worth giving back: the block would as soon grow into it again.
  if (bytes <= run.bytes && run.bytes - bytes <= bytes / 8) return pointer_to(run.start);
  void* resized = publish({{run.start, bytes}});
  if (bytes < run.bytes) state.pool.give({run.start + bytes, run.bytes - bytes});
  return resized;
}

void drain_large(LargeBlock block, void* destination, size_t bytes) {
  SYMALLOC_ASSERT(bytes <= block.run.bytes);
  const uintptr_t source = block.run.start;
  for (size_t done = 0; done < bytes;) {
    const size_t next =
        std::min(align_down(source + done, kChunkSize) + kChunkSize - source, bytes);
    std::memcpy(static_cast<char*>(destination) + done, pointer_to(source + done), next - done);
    if (bytes >= 2 * tuning::kAloneSize && next - done == kChunkSize) {
      std::ignore = os::discard(source + done, kChunkSize);
    }
    done = next;
  }
}

}  // namespace symalloc::process
