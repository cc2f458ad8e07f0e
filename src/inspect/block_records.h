#pragma once

#include <cstddef>
#include <cstdint>

#include "src/inspect/block_table.h"
#include "src/inspect/guarded_block.h"
#include "src/private/process/blocks.h"

namespace symalloc::inspect {

// All that checked mode knows of each block, kept apart from it. It starts as zeroes.
class BlockRecords {
 public:
  void start() {
    for (BlockTable* table : {&blocks_, &sites_}) table->set_granule(GuardedBlock::kGranuleShift);
  }

  // Before a block's first publish(). False if there is no memory.
  bool make_room(uintptr_t start) {
    return sites_.ensure(start) != nullptr && blocks_.ensure(start) != nullptr;
  }

  void publish(const GuardedBlock& block) {
    sites_.find(block.start)
        ->store(uint64_t{block.freed} << 32 | block.made, std::memory_order_relaxed);
    blocks_.find(block.start)->store(block.pack(), std::memory_order_release);
  }

  // The record of the block that starts, or once started, at the address.
  GuardedBlock find(const void* address) {
    const BlockTable::Entry* entry = blocks_.find(address_of(address));
    if (entry == nullptr) return {};
    const GuardedBlock block = unpack(address_of(address), entry->load());
    return block.start == address_of(address) ? block : GuardedBlock{};
  }

  // Makes the block the caller's to change, and leaves it in that state meanwhile. It fails if
  // another thread was first.
  bool claim(GuardedBlock block, GuardedBlock::State meanwhile) {
    const uint64_t word = block.pack();
    block.state = meanwhile;
    return blocks_.claim(*blocks_.find(block.start), word, block.pack());
  }

  // No block is claimed during its visit.
  template <typename Visit>
  void for_each(Visit visit) {
    blocks_.for_each([&](uintptr_t granule, uint64_t word) { visit(unpack(granule, word)); });
  }
  // This one waits for no thread, and so promises nothing.
  template <typename Visit>
  void glance_at_each(Visit visit) {
    blocks_.glance_at_each([&](uintptr_t granule, uint64_t word) { visit(unpack(granule, word)); });
  }

  void on_fork_in_child() { blocks_.on_fork_in_child(); }

 private:
  GuardedBlock unpack(uintptr_t near, uint64_t word) {
    GuardedBlock block = GuardedBlock::unpack(near, word);
    const uint64_t sites = word == 0 ? 0 : sites_.find(near)->load(std::memory_order_relaxed);
    block.made = static_cast<SiteId>(sites);
    block.freed = static_cast<SiteId>(sites >> 32);
    return block;
  }

  BlockTable blocks_;
  BlockTable sites_;
};

inline bool is_in_pool(uintptr_t address) {
  Region* region = process::state.pool.page_map().region_of(address);
  return region != nullptr && region->backing_at(address) != Backing::kUnmapped;
}

// The blocks that were made before checking began have no record, and are all runs of pages.
inline size_t size_of_early_block(const void* address) {
  const size_t size = process::checked_size(address);
  return size != 0 && process::state.pool.page_map().tag_of(address_of(address)) == 0 ? size : 0;
}

}  // namespace symalloc::inspect
