#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>

#include "src/os/mutex.h"
#include "src/private/pages/region.h"
#include "src/private/pages/units.h"

namespace symalloc::entry {

// Where a UserHeap gets its memory, which may have any alignment.
struct UserMemory {
  // Returns at least `bytes`, and sets it to the real size; or null. A fixed heap takes any size.
  void* (*acquire)(void* context, size_t& bytes);
  // May be null. False on failure.
  bool (*release)(void* context, void* memory, size_t bytes);
  void* context;
  size_t granularity;  // Requests are multiples of this; 0 for any.
  bool fixed;          // Ask once.
  bool keep_all;       // Release nothing before destroy(), but for blocks over 1 GiB.
};

// A caller's memory as runs of pages: what the central pool is to the system's. It has its own
// lookup, as these pages may lie inside a block of another heap. Its regions are blocks of the
// process's heap, so all of the caller's whole pages can be handed out.
//
// Only calls to the caller are locked.
class UserPages {
 public:
  explicit UserPages(const UserMemory& memory) : memory_(memory) {}
  const UserMemory& memory() const { return memory_; }

  // An empty run on failure. Without `may_grow` it uses only the memory that it has.
  Run take(size_t bytes, size_t alignment, bool may_grow);
  bool extend(Run run, size_t bytes);
  void give(Run run);

  // The region that holds the address, and how many bytes of the caller's it describes.
  struct Found {
    Region* region = nullptr;
    size_t bytes = 0;
  };
  Found find(uintptr_t address) const;

  // These two must run alone.
  void free_everything();
  bool release_everything();  // False if the caller refused any.

 private:
  struct Extent;

  Run take_existing(size_t bytes, size_t alignment);
  Run grow(size_t bytes, size_t alignment);
  Extent* add_extent(Run pages, void* memory, size_t memory_bytes);
  Extent* find_extent(uintptr_t address) const;
  void retire(Extent& extent);
  bool release(void* memory, size_t bytes);

  const UserMemory memory_;
  std::atomic<Extent*> oldest_ = nullptr;
  std::atomic<Extent*> last_emptied_ = nullptr;

  os::Mutex mutex_;
  size_t acquired_bytes_ = 0;
  bool has_asked_ = false;
};

}  // namespace symalloc::entry
