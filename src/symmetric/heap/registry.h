// The program's own buffers, prepared for communication or lent to the symmetric heap.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <mutex>

#include "src/symmetric/heap/heap.h"

namespace symalloc::symmetric {

class Registry {
 public:
  enum class Status { kOk, kInvalid, kNoMemory, kInternal };

  Registry(transport::Group& world, const Arena& arena, Heap& heap)
      : world_(world), arena_(arena), heap_(heap) {}
  Registry(const Registry&) = delete;
  Registry& operator=(const Registry&) = delete;
  ~Registry();

  // Faults the buffer in, and pins it if the limit allows. Any thread may call these three.
  Status add(void* buffer, size_t bytes);
  Status remove(void* buffer);
  void remove_all();

  // Collective. Moves whole pages of private memory into a new block, and maps that block where
  // they were, so that both addresses reach the same bytes. Returns the block, or null on all PEs.
  void* add_symmetric(const char* routine, void* buffer, size_t bytes, int flags);
  // Collective. The buffer is private again, and keeps its contents.
  Status remove_symmetric(const char* routine, void* block, size_t bytes);

  bool is_lent(const void* block) const {
    return !lent_.empty() && lent_.contains(address_of(block));
  }

 private:
  using Buffers = std::map<uintptr_t, uintptr_t>;  // From begin to end.

  void unpin(Buffers::iterator buffer);

  transport::Group& world_;
  const Arena& arena_;
  Heap& heap_;
  std::mutex mutex_;
  Buffers buffers_;
  std::map<uintptr_t, Range> lent_;  // From a block to the buffer that it stands for.
};

}  // namespace symalloc::symmetric
