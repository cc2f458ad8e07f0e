#include "src/private/user_heaps/pool_pages.h"

#include <algorithm>
#include <bit>

#include "src/inspect/layer.h"
#include "src/private/process/state.h"

namespace symalloc::user_heaps {
namespace {

using process::state;

void unlabel_and_give(Run run) {
  if (run.bytes == 0) return;
  Region& region = state.pool.page_map().region_holding(run.start);
  for (uintptr_t page = run.start; page < run.end(); page += kPageSize) {
    const uint32_t tag = region.tag(page).get();
    if (tag == 0) continue;
    // A gap may start here. The links of most other pages have never been touched.
    if (class_of_tag(tag) == 0) region.links(page).word.set(0);
    region.detail(page).set(0);
    region.tag(page).set(0);
  }
  state.pool.give(run);
}

}  // namespace

void set_holder(void* block, Holder holder) {
  Region& region = state.pool.page_map().region_holding(address_of(block));
  LargeBlock large = LargeBlock::at(region, address_of(block));
  large.holder = holder;
  large.label(region);
}

bool PoolPages::add_to(Arena& arena, Pages least, Pages most, Contents contents) {
  SYMALLOC_ASSERT(most.bytes() <= kChunkSize);
  state.pool.release_unused();
  const Run run = state.pool.take_between(least, most, contents);
  if (!run) return false;
  for (const uintptr_t end : {run.start, run.end() - 1}) {
    if (!chunks_.make_room()) {
      state.pool.give(run);
      return false;
    }
    chunks_.add(align_down(end, kChunkSize));
  }
  flip(run);
  arena.add_pages(state.pool.page_map().region_holding(run.start), run);
  return true;
}

size_t PoolPages::give_spare_pages(Arena& arena, size_t kept_bytes) {
  const size_t before = arena.spare_bytes();
  while (arena.spare_bytes() > kept_bytes) {
    const Run run = arena.take_spare_pages().run;
    flip(run);
    state.pool.give(run);
  }
  return before - arena.spare_bytes();
}

// Between held and not held.
void PoolPages::flip(Run run) {
  for (uintptr_t page = run.start, count = 0; page < run.end(); page += count * kPageSize) {
    const uintptr_t chunk = align_down(page, kChunkSize);
    const size_t index = (page - chunk) / kPageSize;
    count = std::min(64 - index % 64, (run.end() - page) / kPageSize);
    ChunkBits& bits = *chunks_.find(chunk);
    bits[index / 64] ^= low_bits(count) << index % 64;
    if (bits == ChunkBits{}) chunks_.remove(chunk);
  }
}

void PoolPages::add_large(void* block, size_t counted_bytes) {
  set_holder(block, Holder::kUserHeap);
  large_bytes_ += large_.add(address_of(block)) = counted_bytes;
}

size_t PoolPages::counted_bytes_of(const void* block) const {
  const size_t* bytes = large_.find(address_of(block));
  return bytes == nullptr ? 0 : *bytes;
}

void PoolPages::forget_large(uintptr_t key) {
  large_bytes_ -= *large_.find(key);
  large_.remove(key);
}

void PoolPages::remove_large(void* block) {
  forget_large(address_of(block));
  set_holder(block, Holder::kProcess);
}

void PoolPages::begin_resizing(void* block, size_t counted_bytes, uintptr_t key) {
  SYMALLOC_ASSERT(!is_aligned(key, kPageSize));
  remove_large(block);
  large_bytes_ += large_.add(key) = counted_bytes;
}

void PoolPages::give_everything() {
  chunks_.for_each([](uintptr_t chunk, const ChunkBits& held) {
    Run run;
    for (size_t word = 0; word < held.size(); ++word) {
      for (uint64_t bits = held[word]; bits != 0;) {
        const auto first = static_cast<size_t>(std::countr_zero(bits));
        const auto count = static_cast<size_t>(std::countr_one(bits >> first));
        bits &= ~low_bits(first + count);
        const uintptr_t start = chunk + (64 * word + first) * kPageSize;
        if (start != run.end()) unlabel_and_give(std::exchange(run, {start, 0}));
        run.bytes += count * kPageSize;
      }
    }
    unlabel_and_give(run);
  });
  large_.for_each([](uintptr_t block, size_t /*bytes*/) {
    // After a fork, the thread that was resizing it has gone.
    if (!is_aligned(block, kPageSize)) return;
    set_holder(pointer_to(block), Holder::kProcess);
    inspect::mode_layer().deallocate(pointer_to(block));
  });
  chunks_.clear();
  large_.clear();
  large_bytes_ = 0;
}

}  // namespace symalloc::user_heaps
