#pragma once

#include <cstddef>
#include <cstdint>

#include "src/inspect/layer.h"
#include "src/private/pages/evidence.h"
#include "src/private/user_heaps/account.h"

namespace symalloc::user_heaps {

class UserHeap;

// A live block of the process's that counts towards an account.
//
// Its last word names the account. A small one is in one of a few heaps that all accounts share and
// that are never reset, and a large one is marked. Under a debugging tool it is a plain block of
// the tool's, and a table names the account.
class CountedBlock {
 public:
  // Null if there is no memory, or no room in the account. `caller` is for the profiler.
  static void* make(Account& account, size_t size, size_t alignment, Contents contents,
                    const void* caller);

  // What the heap has cached may be all that keeps it at its limit. False if there was none.
  static bool make_room_in(UserHeap& heap);

  // For any address. Empty unless such a block starts there.
  explicit CountedBlock(const void* address);
  explicit operator bool() const { return size_ != 0; }

  size_t usable_size() const;
  void* resize(size_t size, size_t alignment, const void* caller) const;
  void free(inspect::Statement statement) const;

 private:
  struct Count {
    Account* account;
    size_t bytes;
  };
  enum class Kind : uint8_t { kInClass, kLarge, kWatched };

  CountedBlock(void* block, size_t size, Kind kind) : block_(block), size_(size), kind_(kind) {}
  static CountedBlock make_uncounted(size_t size, size_t alignment, Contents contents,
                                     const void* caller);
  bool begin_count(Count count) const;
  Count count() const;
  Count end_count() const;
  void free_uncounted() const;
  void* resize_large(size_t size, size_t alignment) const;

  void* block_;
  size_t size_ = 0;
  Kind kind_ = Kind::kInClass;
};

}  // namespace symalloc::user_heaps
