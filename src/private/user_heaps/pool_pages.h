#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "src/private/blocks/arena.h"
#include "src/private/blocks/labels.h"
#include "src/private/user_heaps/address_map.h"

namespace symalloc::user_heaps {

// What a heap holds of the process's memory: the pool's pages that are in its shard, and its large
// blocks. It knows them all, so that it can give them back without a look at any small block.
//
// For whoever has the heap's lock.
class PoolPages {
 public:
  // False if there is no memory.
  bool add_to(Arena& arena, Pages least, Pages most, Contents contents);
  // Returns how many bytes went.
  size_t give_spare_pages(Arena& arena, size_t kept_bytes);

  // A large block counts as the pages that were asked for, whatever headroom it has.
  bool make_room_for_large() { return large_.make_room(); }
  void add_large(void* block, size_t counted_bytes);
  // 0 if it is not one of these.
  size_t counted_bytes_of(const void* block) const;
  // It is the process's again.
  void remove_large(void* block);
  // The same while it is resized. It keeps its count, and its room under a key that is no block's.
  void begin_resizing(void* block, size_t counted_bytes, uintptr_t key);
  void end_resizing(uintptr_t key) { forget_large(key); }
  size_t large_bytes() const { return large_bytes_; }

  size_t table_bytes() const { return chunks_.table_bytes() + large_.table_bytes(); }

  // The shard must be made anew after this.
  void give_everything();

 private:
  using ChunkBits = std::array<uint64_t, kChunkPages / 64>;
  void flip(Run run);
  void forget_large(uintptr_t key);

  AddressMap<ChunkBits> chunks_;
  AddressMap<size_t> large_;
  size_t large_bytes_ = 0;
};

// For a large block of the process's heap that the caller holds.
void set_holder(void* block, Holder holder);

}  // namespace symalloc::user_heaps
