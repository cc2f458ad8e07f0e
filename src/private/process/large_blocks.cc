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

Region& region_of(Run run) { return state.pool.page_map().region_holding(run.start); }

// Inline: to copy the argument through the stack stalls on the stores that have just made it.
SYMALLOC_ALWAYS_INLINE void* publish(LargeBlock block) {
  if (!block.run) return nullptr;
  Region& region = region_of(block.run);
  SYMALLOC_ASSERT(block.alone == (region.backing_at(block.run.start) == Backing::kUnmapped));
  block.label(region);
  return pointer_to(block.run.start);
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
  CentralPool& pool = state.pool;
  pool.release_unused();
  // For zeroes a new mapping is no dearer than memset, and is free where it stays untouched.
  if (alignment > kChunkSize ||
      (contents == Contents::kZero ? size >= tuning::kAloneSize : pool.is_better_alone(size))) {
    const size_t bytes = align_up(std::max<size_t>(size, 1), kChunkSize);
    return publish({pool.take_alone(bytes, alignment, contents), true});
  }
  return publish({pool.take(Pages::covering(std::max<size_t>(size, 1)), alignment, contents)});
}

void free_large(const LargeBlock& block) {
  // A large block often lists the small ones that were freed just before it. The last of those
  // would each keep a chunk from going back whole.
  if (RegisteredCache* cache = this_thread_cache()) cache->send_outbox();
  block.unlabel(region_of(block.run));
  block.alone ? state.pool.give_alone(block.run) : state.pool.give_block(block.run);
}

void* resize_large(LargeBlock block, size_t size, size_t alignment) {
  if (size >= kImpossibleSize || !is_aligned(block.run.start, alignment)) return nullptr;
  if (block.alone) return resize_alone(block, size, alignment);
  const Run run = block.run;
  const Pages pages = Pages::covering(std::max<size_t>(size, 1));
  const size_t bytes = pages.bytes();
  if (pages > run.pages() && !state.pool.extend(run, pages - run.pages())) return nullptr;
  // A sliver is not worth giving back: the block would as soon grow into it again.
  if (bytes <= run.bytes && run.bytes - bytes <= bytes / 8) return pointer_to(run.start);
  void* resized = publish({{run.start, bytes}});
  if (bytes < run.bytes) state.pool.give({run.start + bytes, run.bytes - bytes});
  return resized;
}

void move_out_of_large(LargeBlock block, void* destination, size_t bytes) {
  SYMALLOC_ASSERT(bytes <= block.run.bytes);
  const uintptr_t source = block.run.start;
  // A reserved huge page that is discarded may not be there when the pool next hands it out.
  const bool may_discard = bytes >= 2 * tuning::kAloneSize && (block.alone || state.pool.address_space().huge_pages() != HugePages::kAlways);
  for (size_t done = 0; done < bytes;) {
    const size_t next =
        std::min(align_down(source + done, kChunkSize) + kChunkSize - source, bytes);
    std::memcpy(static_cast<char*>(destination) + done, pointer_to(source + done), next - done);
    if (may_discard && next - done == kChunkSize) {
      std::ignore = os::discard(source + done, kChunkSize);
    }
    done = next;
  }
}

}  // namespace symalloc::process
