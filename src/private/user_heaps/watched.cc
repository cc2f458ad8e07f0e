// The part of UserHeap for checked mode, AddressSanitizer and Memcheck.
//
// A heap over the process's memory then only lists its blocks, which are the tool's own. In
// supplied memory each block gets guards and a quarantine here, and the tool is told what it may
// not touch.
#include <algorithm>
#include <mutex>
#include <utility>

#include "src/inspect/checker.h"
#include "src/inspect/layer.h"
#include "src/inspect/misuse.h"
#include "src/inspect/tool_heap.h"
#include "src/inspect/traces.h"
#include "src/private/blocks/misuse.h"
#include "src/private/user_heaps/shared.h"

namespace symalloc::user_heaps {
namespace {

using inspect::GuardedBlock;

void forbid_all_of(const GuardedBlock& block) {
  inspect::forbid_access(address_of(block.base()), block.footprint());
}

void allow_all_of(const GuardedBlock& block, bool is_written) {
  inspect::allow_access(address_of(block.base()), block.footprint(), is_written);
}

void check(const GuardedBlock& block) {
  allow_all_of(block, true);
  if (const auto offset = block.find_damage()) inspect::die_of_damage(block, *offset);
}

}  // namespace

void* UserHeap::allocate_watched(size_t size, size_t alignment) {
  Shared* parts = ensure_shared();
  if (parts == nullptr || size >= std::min(GuardedBlock::kMaxSize, account_.room())) return nullptr;
  GuardedBlock block{0, std::max<size_t>(size, 1), 0, GuardedBlock::State::kLive};
  if (is_supplied()) {
    block.front = GuardedBlock::front_for(alignment);
    block.made = inspect::traces::record(__builtin_return_address(0));
    const Request request{block.footprint(), std::max(alignment, GuardedBlock::kGuardBytes)};
    void* base = allocate_unwatched(request);
    if (base == nullptr && empty_quarantine()) base = allocate_unwatched(request);
    if (base == nullptr) return nullptr;
    block.start = address_of(base) + block.front;
    block.write_guards();
    forbid_all_of(block);
    inspect::allow_access(block.start, block.size, false);
  } else {
    block.start =
        address_of(inspect::mode_layer().allocate_aligned(block.size, alignment, Contents::kAny));
    if (block.start == 0) return nullptr;
  }
  if (const Store::Guard guard(parts->store);
      parts->live_blocks.make_room() &&
      (is_supplied() || parts->store.add_outside(block.size, 0))) {
    parts->live_blocks.add(block.start) = block;
    parts->store.index(pointer_to(block.start));
    return pointer_to(block.start);
  }
  retire(block);
  return nullptr;
}

size_t UserHeap::watched_size(const void* block) {
  if (shared() == nullptr) return 0;
  const std::lock_guard guard(shared()->store.lock());
  const GuardedBlock* record = shared()->live_blocks.find(address_of(block));
  return record == nullptr ? 0 : record->size;
}

void UserHeap::deallocate_watched(void* pointer) {
  const uintptr_t address = address_of(pointer);
  GuardedBlock block;
  if (Shared* parts = shared()) {
    const Store::Guard guard(parts->store);
    if (const GuardedBlock* live = parts->live_blocks.find(address)) {
      block = *live;
      parts->live_blocks.remove(address);
      if (!is_supplied()) parts->store.remove_outside(block.size, 0);
    } else if (const GuardedBlock* freed = parts->quarantine.find(address)) {
      block = *freed;
    }
  }
  if (block.state == GuardedBlock::State::kLive) return retire(block);
  if (block.has_memory()) inspect::die_of_bad_address(address, block);
  // If it is no block at all, the tool knows more about it.
  const inspect::Layer& tool = inspect::mode_layer();
  if (!is_supplied() && tool.checked_size(pointer) == 0) tool.deallocate(pointer);
  if (!inspect::checker::is_on()) die_of(Misuse::kWrongHeap, address);
  inspect::die_of_wrong_heap(address, inspect::checker::records().find(pointer));
}

// For a live block that is no longer listed.
void UserHeap::retire(GuardedBlock block) {
  if (!is_supplied()) return inspect::mode_layer().deallocate(pointer_to(block.start));
  check(block);
  block.freed = inspect::traces::record(__builtin_return_address(0));
  block.poison();
  forbid_all_of(block);
  Shared& parts = *shared();
  size_t waiting_bytes = 0;
  if (const std::lock_guard guard(parts.store.lock()); parts.quarantine.make_room()) {
    parts.quarantine.add(block.start) = block;
    waiting_bytes = parts.quarantined_bytes += block.footprint();
  }
  if (waiting_bytes == 0) release(block);
  if (waiting_bytes > tuning::kHeapQuarantine) empty_quarantine();
}

void UserHeap::release(const GuardedBlock& block) {
  check(block);
  allow_all_of(block, false);
  deallocate_unwatched(block.base());
}

// Returns whether it had any block.
bool UserHeap::empty_quarantine() {
  Shared& parts = *shared();
  AddressMap<GuardedBlock> blocks;
  {
    const std::lock_guard guard(parts.store.lock());
    if (std::exchange(parts.quarantined_bytes, 0) == 0) return false;
    blocks = std::exchange(parts.quarantine, {});
  }
  blocks.for_each([this](uintptr_t /*start*/, const GuardedBlock& block) { release(block); });
  blocks.clear();
  return true;
}

void UserHeap::free_all_watched() {
  Shared& parts = *shared();
  AddressMap<GuardedBlock> blocks;
  {
    const Store::Guard guard(parts.store);
    blocks = std::exchange(parts.live_blocks, {});
    blocks.for_each([&](uintptr_t /*start*/, const GuardedBlock& block) {
      if (!is_supplied()) parts.store.remove_outside(block.size, 0);
    });
  }
  blocks.for_each([this](uintptr_t /*start*/, const GuardedBlock& block) { retire(block); });
  blocks.clear();
}

}  // namespace symalloc::user_heaps
