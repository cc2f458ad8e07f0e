#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/relaxed.h"
#include "src/private/blocks/arena.h"
#include "src/private/blocks/ring.h"
#include "src/private/user_heaps/locks.h"
#include "src/private/user_heaps/supply.h"

namespace symalloc::user_heaps {

// What a heap holds of the program's memory. Every page of it that no slab or large block has is in
// the heap's arena, which is thus the only allocator.
class SuppliedPages {
 public:
  SuppliedPages(UserHeap& heap, const Supplier& supplier) : heap_(heap), supplier_(supplier) {}
  const Supplier& supplier() const { return supplier_; }

  // For any thread.
  bool owns(const Supply* supply) const { return supply != nullptr && supply->heap == &heap_; }
  size_t acquired_bytes() const { return acquired_bytes_.get(); }
  size_t returned_bytes() const { return returned_bytes_.get(); }

  // For whoever holds this. It is taken before the heap's lock.
  CallLock calls;

  // Asks for the first supply, unless that has been done, and returns the nursery's part of it.
  Run acquire_nursery();
  // The first supply, if it has yet to be admitted; or else a new one in which such a run fits.
  // Null if there is none.
  Supply* acquire(size_t bytes, size_t alignment);
  bool may_acquire() const { return !supplier_.fixed || !is_first_admitted_; }
  bool release(Ring<Supply>& supplies);  // False if the supplier refused any.

  // For whoever holds both.
  void admit(Supply& supply, Arena& arena);

  // For whoever holds the heap's lock.

  Supply* find(uintptr_t address) const;
  bool is_empty(const Supply& supply) const;
  // Each moves supplies that have no block from the arena to `retired`. The first spares `kept`,
  // and those that have not been used since a reset.
  void retire_used(Arena& arena, const Supply* kept, Ring<Supply>& retired);
  void retire_all(Arena& arena, Ring<Supply>& retired);
  // Gives the arena the page of a fixed buffer that was kept for last. False if there is none.
  bool add_first_page(Arena& arena);
  // Removes every label, and gives every page to an arena that is new.
  void reset(Arena& arena);

  // The end of the heap. False if the supplier refused any.
  bool release_everything();

 private:
  bool ask(Supply& supply, size_t bytes, size_t alignment);
  void index_nursery();
  bool release_one(Supply& supply);
  void retire(Supply& supply, Arena& arena, Ring<Supply>& retired);
  void add_pages(Supply& supply, Arena& arena) const;

  UserHeap& heap_;
  const Supplier supplier_;
  Relaxed<size_t> acquired_bytes_;
  Relaxed<size_t> returned_bytes_;
  bool has_asked_ = false;
  bool is_first_admitted_ = false;
  Supply first_;  // Until it is admitted it needs no region, and most small heaps end before.
  size_t kept_back_bytes_ = 0;  // From its start: the nursery, or that page.
  Ring<Supply> admitted_;
};

}  // namespace symalloc::user_heaps
