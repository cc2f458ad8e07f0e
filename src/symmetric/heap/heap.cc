#include "src/symmetric/heap/heap.h"

#include <algorithm>
#include <cstring>

#include "src/base/assertion.h"
#include "src/base/output.h"
#include "src/os/memory.h"
#include "src/symmetric/heap/access.h"
#include "src/symmetric/heap/validator.h"

namespace symalloc::symmetric {
namespace {

using transport::Argument;
using transport::Call;
using transport::Operation;

// Written by the thread in a heap call, read by any. The fields need not be of one moment.
constinit symalloc_usage usage{};

void store(size_t& field, size_t value) { __atomic_store_n(&field, value, __ATOMIC_RELAXED); }
size_t load(const size_t& field) { return __atomic_load_n(&field, __ATOMIC_RELAXED); }

}  // namespace

const char* describe(HeapError error) {
  switch (error) {
    case HeapError::kNone:
      return "no error";
    case HeapError::kBadLength:
      return "the length is not greater than 0";
    case HeapError::kNoMemory:
      return "no more memory is available";
    case HeapError::kOutsideHeap:
      return "the address is outside the symmetric heap";
    case HeapError::kAlreadyFree:
      return "the block is already free";
    case HeapError::kNotBlockStart:
      break;
  }
  return "the address is not at the beginning of a block";
}

symalloc_usage heap_usage() {
  return {load(usage.live), load(usage.cached), load(usage.metadata), load(usage.committed),
          load(usage.peak), load(usage.mapped), load(usage.returned), load(usage.largest_free)};
}

Heap::Heap(transport::Group& world, Arena& arena, size_t pes_on_host, Limit limit)
    : world_(world),
      arena_(arena),
      limit_(limit),
      ranges_(arena.capacity()),
      backing_(arena, pes_on_host),
      returned_earlier_(usage.returned) {}

Heap::~Heap() {
  store(usage.returned, usage.returned + backing_.used() + backing_.cached());
  for (size_t* field : {&usage.live, &usage.cached, &usage.metadata, &usage.committed,
                        &usage.mapped, &usage.largest_free}) {
    store(*field, 0);
  }
}

// A first failure may be only for memory that is cached, or that a slower PE was still giving back.
// An attempt that is sure to work, and that other PEs need not wait for, overlaps with the barrier.
template <typename Attempt, typename Undo>
SYMALLOC_ALWAYS_INLINE bool Heap::try_everywhere(const Call& call, size_t size, bool is_sure,
                                                 Attempt attempt, Undo undo) {
  quiet_other_nodes();
  for (bool is_last = false;; is_last = true, is_sure = false) {
    if (is_sure) world_.arrive(call, true);
    const bool succeeded = attempt();
    SYMALLOC_ASSERT(succeeded || !is_sure);
    if (!is_sure) world_.arrive(call, succeeded);
    if (world_.depart(call)) return true;
    if (succeeded) undo();
    backing_.drop_cache();
    publish();
    if (is_last) {
      if (!std::exchange(reported_shortage_, true)) report_shortage(call.routine, size, !succeeded);
      return false;
    }
  }
}

Heap::Result Heap::allocate(const Call& call, const Request& request) {
  if (!is_power_of_two(request.alignment)) [[unlikely]] {
    quiet_other_nodes();
    world_.agree(call);
    return {nullptr, HeapError::kBadLength};
  }
  std::optional<Handle> block;
  const auto attempt = [&] {
    block = place(request, 0);
    if (block && request.zeroed) arena_.zero({(*block)->first, (*block)->first + request.size});
    return block.has_value();
  };
  const auto undo = [&] { cancel(ranges_.release(*block)); };
  if (!try_everywhere(call, request.size, needs_only_records(request), attempt, undo)) {
    return {nullptr, HeapError::kNoMemory};
  }
  SYMALLOC_ASSERT(is_aligned(address_of(address(*block)), request.alignment));
  publish();
  return {address(*block)};
}

HeapError Heap::free(const char* routine, void* block) {
  const std::optional<Handle> found = find(block);
  const Call call{routine, Operation::kFree, {name_block(block, found.has_value())}};
  quiet_other_nodes();
  world_.arrive(call, true);
  // The records are private, so they can change early. The pages may still be in use.
  RangeAllocator::Change freed;
  if (found) freed = ranges_.release(*found);
  world_.depart(call);
  if (!found) return why_not_found(block);
  settle(freed);
  publish();
  return HeapError::kNone;
}

Heap::Result Heap::reallocate(const char* routine, void* block, size_t size) {
  SYMALLOC_ASSERT(size != 0);
  const std::optional<Handle> found = find(block);
  const Call call{
      routine, Operation::kReallocate, {name_block(block, found.has_value()), {"size", size}}};
  if (!found) {
    quiet_other_nodes();
    world_.agree(call);
    return {nullptr, why_not_found(block)};
  }
  const Handle old = *found;
  const size_t old_size = old->second.size;
  RangeAllocator::Change resized;
  std::optional<Handle> moved;
  const auto undo = [&] {
    if (moved) return cancel(ranges_.release(*moved));
    const RangeAllocator::Change restored = ranges_.resize(old, old_size);
    if (size > old_size) cancel(restored);
  };
  const auto attempt = [&] {
    if (!is_within_limit(subtract_or_zero(size, old_size))) return false;
    if (!ranges_.can_resize(old, size)) {
      moved = place({.size = size, .granule = old->second.granule}, old_size);
      return moved.has_value();
    }
    if (!ranges_.reserve_records()) return false;
    resized = ranges_.resize(old, size);
    if (size <= old_size || back(resized)) return true;
    undo();
    return false;
  };
  if (!try_everywhere(call, size, false, attempt, undo)) return {nullptr, HeapError::kNoMemory};

  if (moved) {
    // Every put to the old block has landed, and none to the new one starts before all have copied.
    std::memcpy(address(*moved), block, old_size);
    block = address(*moved);
    publish();
    settle(ranges_.release(old));
    world_.agree(call);
  } else if (size < old_size) {
    settle(resized);
  }
  publish();
  return {block};
}

std::optional<Heap::Handle> Heap::find(const void* block) {
  return ranges_.find(address_of(block) - arena_.base());
}

HeapError Heap::why_not_found(const void* block) const {
  const size_t offset = address_of(block) - arena_.base();
  if (offset >= highest_top_) return HeapError::kOutsideHeap;
  return ranges_.is_in_a_block(offset) ? HeapError::kNotBlockStart : HeapError::kAlreadyFree;
}

// A wild pointer differs from PE to PE, so they compare what is wrong with it.
Argument Heap::name_block(const void* block, bool found) const {
  if (found) return {"block", address_of(block), Argument::Format::kAddress};
  return transport::signed_argument("a bad block: error", static_cast<int>(why_not_found(block)));
}

// Even at the top of the heap, the block would be within what is mapped and known to be affordable.
bool Heap::needs_only_records(const Request& request) {
  const size_t room = arena_.mapped() - ranges_.top();
  return !request.zeroed && request.size <= room && request.alignment <= room &&
         request.size + request.alignment + 2 * request.granule <= room &&
         backing_.is_affordable(request.size + request.granule) && is_within_limit(request.size) &&
         ranges_.reserve_records();
}

std::optional<Heap::Handle> Heap::place(const Request& request, size_t replaced) {
  SYMALLOC_ASSERT(request.size > replaced);
  if (!is_within_limit(request.size - replaced)) return std::nullopt;
  const auto placed = ranges_.allocate(request.size, request.alignment, request.granule);
  if (!placed) return std::nullopt;
  if (back(placed->second)) return placed->first;
  cancel(ranges_.release(placed->first));
  return std::nullopt;
}

// Also resets shortage_ to what a later failure is, unless it says otherwise.
bool Heap::is_within_limit(size_t added) {
  SYMALLOC_ASSERT(ranges_.live_bytes() <= limit_.bytes);
  const bool is_within = limit_.setting == nullptr || added <= limit_.bytes - ranges_.live_bytes();
  shortage_.of = is_within ? Shortage::Of::kAddressSpace : Shortage::Of::kSetting;
  return is_within;
}

bool Heap::back(const RangeAllocator::Change& change) {
  backing_.take(change);
  if (const std::optional<Shortage> shortage = backing_.find_shortage()) {
    shortage_ = *shortage;
    return false;
  }
  return arena_.map_up_to(ranges_.top());
}

void Heap::settle(const RangeAllocator::Change& freed) {
  backing_.give_back(freed);
  arena_.unmap_spare(ranges_.top());
}

void Heap::cancel(const RangeAllocator::Change& freed) {
  backing_.cancel(freed);
  arena_.unmap_spare(ranges_.top());
}

void Heap::publish() {
  const size_t top = ranges_.top();
  const size_t live = ranges_.live_bytes();
  const size_t pages = backing_.used() + backing_.cached();
  const size_t metadata = ranges_.metadata_bytes();
  SYMALLOC_ASSERT(top <= arena_.mapped());
  SYMALLOC_ASSERT(live <= backing_.used() && backing_.used() <= align_up(top, os::page_size()));
  SYMALLOC_VALIDATE(HeapValidator::validate_now_and_then(ranges_, backing_));
  highest_top_ = std::max(highest_top_, top);
  // Programs that overrun their last block a little work with other libraries, and do no harm.
  address_map.heap_bytes.store(align_up(top, 4 * kKiB), std::memory_order_relaxed);
  store(usage.live, live);
  store(usage.cached, pages - live);
  store(usage.metadata, metadata);
  store(usage.committed, pages + metadata);
  store(usage.peak, std::max(usage.peak, pages + metadata));
  store(usage.mapped, arena_.mapped() * arena_.pes());
  store(usage.returned, returned_earlier_ + backing_.returned());
  store(usage.largest_free, std::min(std::max(ranges_.largest_gap(), arena_.mapped() - top),
                                     subtract_or_zero(limit_.bytes, live)));
}

// One line for the whole job, from the first PE that failed.
void Heap::report_shortage(const char* routine, size_t size, bool failed_here) {
  if (world_.communicator().min(failed_here ? world_.rank() : world_.size()) != world_.rank()) {
    return;
  }
  Message line;
  line << routine << ": no room on PE " << world_.rank() << " for " << size << " bytes ("
       << Bytes{size} << ") beside the " << Bytes{ranges_.live_bytes()} << " in use: ";
  switch (shortage_.of) {
    case Shortage::Of::kSetting:
      line << "the limit is " << limit_.bytes << " bytes (" << Bytes{limit_.bytes} << "); raise "
           << limit_.setting << ", or unset it to let the heap grow";
      return;
    case Shortage::Of::kAddressSpace:
      line << "a PE maps all " << arena_.pes() << " heaps of its node, each of at most "
           << Bytes{arena_.capacity()} << ", within `ulimit -v` and `ulimit -f`";
      break;
    case Shortage::Of::kCgroup:
      line << "the host's PEs need " << Bytes{shortage_.needed} << " more, and the cgroup has "
           << Bytes{shortage_.available} << " left of " << Bytes{shortage_.limit}
           << "; raise its memory.max";
      break;
    case Shortage::Of::kHost:
      line << "the host's PEs need " << Bytes{shortage_.needed} << " more, and MemAvailable is "
           << Bytes{shortage_.available} << "; put fewer PEs on a host";
      break;
  }
  line << " (SHMEM_SYMMETRIC_SIZE can only lower the limit)";
}

}  // namespace symalloc::symmetric
