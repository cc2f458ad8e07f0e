#include "src/private/user_heaps/user_pages.h"

#include <algorithm>
#include <cstring>
#include <mutex>
#include <new>

#include "src/base/assertion.h"
#include "src/private/entry/calls.h"
#include "src/private/tuning.h"

namespace symalloc::entry {

// Some of the caller's pages, with their Region just after this object. Other threads may be
// looking at it, so when its memory goes back it stays on the list, to serve again.
struct alignas(kCacheLine) UserPages::Extent {
  static constexpr size_t kCountBits = 24;

  static size_t region_bytes(size_t capacity) {
    return Region::bytes_for(capacity) + Region::table_bytes_for(capacity);
  }
  Region& region() { return *reinterpret_cast<Region*>(this + 1); }
  Region& create_region() {
    // The links need no clearing, and come last.
    const size_t links = capacity / kPageSize * sizeof(Region::Links);
    Region* region =
        Region::create(std::memset(static_cast<void*>(this + 1), 0, region_bytes(capacity) - links),
                       {0, capacity});
    region->set_tables(address_of(region) + Region::bytes_for(capacity));
    return *region;
  }

  // One word, so that a reader never mixes two uses. Publishes the region.
  void set_pages(Run run) {
    SYMALLOC_ASSERT(is_aligned(run.start | run.bytes, kPageSize) && run.bytes <= capacity);
    packed_pages.store(run.start / kPageSize << kCountBits | run.bytes / kPageSize,
                       std::memory_order_release);
  }
  Run pages() const {
    const uint64_t packed = packed_pages.load(std::memory_order_acquire);
    return {(packed >> kCountBits) * kPageSize, (packed & low_bits(kCountBits)) * kPageSize};
  }

  std::atomic<Extent*> newer = nullptr;
  std::atomic<uint64_t> packed_pages = 0;
  Relaxed<size_t> used_bytes;
  size_t capacity = 0;     // The most bytes that the region can describe.
  void* memory = nullptr;  // What to release with it, if anything.
  size_t memory_bytes = 0;
};

UserPages::Extent* UserPages::find_extent(uintptr_t address) const {
  Extent* extent = oldest_.load();
  for (; extent != nullptr; extent = extent->newer.load()) {
    if (const Run pages = extent->pages(); address - pages.start < pages.bytes) break;
  }
  return extent;
}

UserPages::Found UserPages::find(uintptr_t address) const {
  Extent* extent = find_extent(address);
  return extent == nullptr
             ? Found{}
             : Found{&extent->region(), std::max(extent->pages().bytes, extent->used_bytes.get())};
}

Run UserPages::take(size_t bytes, size_t alignment, bool may_grow) {
  SYMALLOC_ASSERT(is_aligned(bytes | alignment, kPageSize));
  if (bytes >= kImpossibleSize || alignment >= kImpossibleSize) return {};
  Run run = take_existing(bytes, alignment);
  if (run || !may_grow) return run;
  const std::lock_guard lock(mutex_);
  run = take_existing(bytes, alignment);
  return run ? run : grow(bytes, alignment);
}

Run UserPages::take_existing(size_t bytes, size_t alignment) {
  for (Extent* extent = oldest_.load(); extent != nullptr; extent = extent->newer.load()) {
    const Run pages = extent->pages();
    if (pages.bytes < bytes) continue;
    Region& region = extent->region();
    const PageRange taken =
        region.free_pages().take(Pages::covering(bytes), Pages::covering(bytes),
                                 Pages::covering(alignment), pages.start / kPageSize);
    if (taken.empty()) continue;
    if (const Run run = region.run_of(taken); is_aligned(run.start, alignment)) {
      extent->used_bytes.add(bytes);
      return run;
    }
    region.free_pages().give(taken);  // The extent has moved since we looked.
  }
  return {};
}

Run UserPages::grow(size_t bytes, size_t alignment) {
  if (memory_.fixed && has_asked_) return {};
  has_asked_ = true;
  const size_t granularity = std::max<size_t>(memory_.granularity, 1);
  const size_t least = divide_up(bytes + alignment, granularity) * granularity;
  const size_t step =
      std::clamp(acquired_bytes_ / 2, tuning::kLeastUserGrowth, tuning::kMostUserGrowth);
  size_t size = std::max(least, divide_up(step, granularity) * granularity);
  const bool can_ask_for_less =
      !memory_.fixed && size > std::max(least, tuning::kLeastUserGrowth + granularity);
  void* memory = memory_.acquire(memory_.context, size);
  if (memory == nullptr && can_ask_for_less)
    memory = memory_.acquire(memory_.context, size = least);
  if (memory == nullptr) return {};
  acquired_bytes_ += size;

  const uintptr_t start = align_up(address_of(memory), kPageSize);
  const uintptr_t end = std::max(start, align_down(address_of(memory) + size, kPageSize));
  const Run wanted{align_up(start, alignment), bytes};
  if (!memory_.fixed && wanted.end() <= end && wanted.end() - start > kRegionSize) {
    // Too large for a region, so it has this memory to itself. Only its first page needs a label.
    Extent* extent = add_extent({wanted.start, kPageSize}, memory, size);
    if (extent != nullptr) extent->used_bytes.set(bytes);
    return extent == nullptr ? Run{} : wanted;
  }

  // Taken before the rest is free, so that no other thread can get in first.
  const bool fits = wanted.end() <= std::min(end, start + kRegionSize);
  const bool is_one_piece = end - start <= kRegionSize;
  for (uintptr_t part = start; part == start || part < end; part += kRegionSize) {
    const Run pages{part, std::min(end - part, kRegionSize)};
    Extent* extent = add_extent(pages, part == start ? memory : nullptr, size);
    if (extent == nullptr) {
      if (part == start) return {};
      break;
    }
    // The pieces of larger memory are never all known to be free, and so are kept.
    if (!is_one_piece) extent->used_bytes.add(1);
    FreePages& free_pages = extent->region().free_pages();
    const PageRange all = extent->region().pages_of(pages);
    const PageRange ours = fits && part == start ? extent->region().pages_of(wanted) : PageRange{};
    extent->used_bytes.add(ours.bytes());
    for (const PageRange rest : {PageRange{0, ours.begin}, PageRange{ours.end, all.end}}) {
      if (!rest.empty()) free_pages.give(rest);
    }
  }
  return fits ? wanted : Run{};
}

// None of its pages is free yet. On failure the memory is released.
UserPages::Extent* UserPages::add_extent(Run pages, void* memory, size_t memory_bytes) {
  std::atomic<Extent*>* link = &oldest_;
  Extent* extent = link->load();
  for (; extent != nullptr; link = &extent->newer, extent = link->load()) {
    if (!extent->pages() && extent->capacity >= pages.bytes) break;
  }
  if (extent == nullptr) {
    // A page to spare, as the same request yields one more or less with its alignment.
    const size_t capacity = std::min(pages.bytes + kPageSize, kRegionSize);
    const size_t storage_bytes = sizeof(Extent) + Extent::region_bytes(capacity);
    void* storage = allocate_aligned(storage_bytes, alignof(Extent));
    if (storage == nullptr) {
      if (memory != nullptr) release(memory, memory_bytes);
      return nullptr;
    }
    extent = new (storage) Extent;
    extent->capacity = capacity;
    extent->create_region();
    link->store(extent);
  }
  SYMALLOC_ASSERT(extent->memory == nullptr && extent->used_bytes.get() == 0);
  extent->memory = memory;
  extent->memory_bytes = memory_bytes;
  extent->region().move_to(pages);
  extent->set_pages(pages);
  return extent;
}

bool UserPages::extend(Run run, size_t bytes) {
  Extent& extent = *find_extent(run.start);
  if (run.end() > extent.pages().end() || bytes > extent.pages().end() - run.end()) return false;
  Region& region = extent.region();
  if (!region.free_pages().take_exactly(region.pages_of({run.end(), bytes}))) return false;
  extent.used_bytes.add(bytes);
  return true;
}

void UserPages::give(Run run) {
  Extent& extent = *find_extent(run.start);
  if (run.bytes > extent.pages().bytes) {  // It was too large for a region.
    const std::lock_guard lock(mutex_);
    extent.used_bytes.set(0);
    return retire(extent);
  }
  const bool is_emptied = extent.used_bytes.subtract(run.bytes) == 0;
  extent.region().free_pages().give(extent.region().pages_of(run));
  if (!is_emptied || memory_.keep_all || memory_.fixed) return;

  // The extent that emptied last stays, or a loop of one block would call the caller every time.
  Extent* previous = last_emptied_.exchange(&extent);
  if (previous == nullptr || previous == &extent) return;
  const std::lock_guard lock(mutex_);
  const size_t pages = previous->pages().bytes / kPageSize;
  if (pages != 0 && previous->used_bytes.get() == 0 &&
      previous->region().free_pages().take_exactly({0, pages})) {
    retire(*previous);
  }
}

// With the lock held.
void UserPages::retire(Extent& extent) {
  SYMALLOC_ASSERT(extent.memory != nullptr && extent.used_bytes.get() == 0);
  extent.set_pages({});
  release(extent.memory, extent.memory_bytes);
  extent.memory = nullptr;
}

bool UserPages::release(void* memory, size_t bytes) {
  SYMALLOC_ASSERT(acquired_bytes_ >= bytes);
  acquired_bytes_ -= bytes;
  return memory_.release == nullptr || memory_.release(memory_.context, memory, bytes);
}

void UserPages::free_everything() {
  for (Extent* extent = oldest_.load(); extent != nullptr; extent = extent->newer.load()) {
    const Run pages = extent->pages();
    const size_t used = extent->used_bytes.get();
    // Leaves the odd byte that marks a piece of larger memory.
    extent->used_bytes.set(used % kPageSize);
    Region& region = extent->create_region();
    region.move_to(pages);
    if (used > pages.bytes + 1) {
      retire(*extent);
    } else if (pages.bytes != 0) {
      region.free_pages().give(region.pages_of(pages));
    }
  }
}

bool UserPages::release_everything() {
  bool released = true;
  for (Extent* extent = oldest_.exchange(nullptr); extent != nullptr;) {
    if (extent->memory != nullptr) released &= release(extent->memory, extent->memory_bytes);
    Extent* newer = extent->newer.load();
    deallocate(extent);
    extent = newer;
  }
  return released;
}

}  // namespace symalloc::entry
