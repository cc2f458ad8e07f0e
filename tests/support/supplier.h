#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstddef>
#include <map>

#include "src/private/user_heaps/user_heap.h"
#include "tests/support/churn.h"

namespace symalloc::test {

// Memory for a UserHeap. It is misaligned, and is unmapped on release so that a late use faults.
// It has no lock, as the heap promises to call it under one.
class Supplier {
 public:
  struct Options {
    size_t granularity = 0;
    size_t fixed_bytes = 0;
    bool keep_all = false;
  };

  user_heaps::UserHeap* make_heap(Options options) {
    options_ = options;
    return granted(user_heaps::UserHeap::create({.acquire = acquire,
                                                 .release = release,
                                                 .id = reinterpret_cast<intptr_t>(this),
                                                 .granularity = options.granularity,
                                                 .fixed = options.fixed_bytes != 0,
                                                 .keep_all = options.keep_all}));
  }

  bool holds(const void* block, size_t size) const {
    const auto after = lent_.upper_bound(address_of(block));
    if (after == lent_.begin()) return false;
    const auto [start, bytes] = *std::prev(after);
    return address_of(block) + size <= start + bytes;
  }
  size_t lent_bytes() const { return lent_bytes_; }
  size_t most_lent_bytes() const { return most_lent_bytes_; }
  size_t requests() const { return requests_; }
  void set_limit(size_t bytes) { limit_ = bytes; }

 private:
  static constexpr size_t kSkew = 24;
  static size_t mapped_bytes(size_t bytes) { return align_up(bytes + kSkew, os::page_size()); }

  static void* acquire(intptr_t id, size_t& bytes) {
    auto& self = *pointer_to<Supplier>(id);
    ++self.requests_;
    const Options& options = self.options_;
    require(options.granularity == 0 || bytes % options.granularity == 0, "an uneven request");
    if (options.fixed_bytes != 0) bytes = options.fixed_bytes;
    if (bytes > subtract_or_zero(self.limit_, self.lent_bytes_)) return nullptr;
    void* memory = mmap(nullptr, mapped_bytes(bytes), PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    require(memory != MAP_FAILED, "out of address space");
    self.lent_[address_of(memory) + kSkew] = bytes;
    self.lent_bytes_ += bytes;
    self.most_lent_bytes_ = std::max(self.most_lent_bytes_, self.lent_bytes_);
    return static_cast<char*>(memory) + kSkew;
  }

  static int release(intptr_t id, void* memory, size_t bytes) {
    auto& self = *pointer_to<Supplier>(id);
    const auto lent = self.lent_.extract(address_of(memory));
    require(lent && lent.mapped() == bytes, "released what was not acquired", memory);
    self.lent_bytes_ -= bytes;
    return munmap(static_cast<char*>(memory) - kSkew, mapped_bytes(bytes));
  }

  Options options_;
  std::map<uintptr_t, size_t> lent_;
  size_t lent_bytes_ = 0;
  size_t most_lent_bytes_ = 0;
  size_t requests_ = 0;
  size_t limit_ = 16 * kGiB;
};

}  // namespace symalloc::test
