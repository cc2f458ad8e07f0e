#pragma once

#include <atomic>
#include <cstddef>

#include "src/inspect/family.h"
#include "src/private/pages/central_pool.h"

namespace symalloc::inspect {

// What a delete or a sized free says of its block.
struct Statement {
  static constexpr size_t kNoSize = SIZE_MAX;

  size_t size = kNoSize;
  uint64_t alignment : 56 = 0;  // 0 if it does not say. So narrow that two registers hold all this.
  Family family : 8 = Family::kMalloc;
};

// What serves the calls that miss the fast paths: the engine itself, or something that watches it.
// The calls mean what their namesakes in src/private/process/blocks.h mean.
struct Layer {
  void* (*allocate)(size_t size);
  void* (*allocate_aligned)(size_t size, size_t alignment, Contents contents);
  void (*deallocate)(void* block);
  void (*deallocate_stated)(void* block, Statement statement);
  void* (*reallocate)(void* block, size_t size, size_t alignment);
  size_t (*usable_size)(const void* block);
  size_t (*checked_size)(const void* address);
};

// A store to either releases that layer's state.
__attribute__((visibility("hidden"))) extern constinit std::atomic<const Layer*> current_layer,
    current_mode_layer;

// That of the debugging mode, if one is on. At first, one whose first allocation picks the real
// one.
inline const Layer& mode_layer() { return *current_mode_layer.load(std::memory_order_acquire); }

// The same, until another is put in front of it for good.
inline const Layer& layer() { return *current_layer.load(std::memory_order_acquire); }
inline void put_in_front(const Layer& front) {
  if (&layer() != &front) current_layer.store(&front, std::memory_order_release);
}

}  // namespace symalloc::inspect
