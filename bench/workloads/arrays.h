// The columns of a table, which a program fills a row at a time. Where they all start at one offset
// in a page, a row's cells compete for one set of the processor's cache.
#pragma once

#include <array>
#include <cstdint>
#include <cstdlib>
#include <numeric>

#include "bench/workloads/toolkit.h"

namespace symalloc::bench {

class Arrays {
 public:
  // Each starts `stagger` bytes further into its page than the last. With 0, each starts wherever
  // its block does.
  Arrays(size_t bytes, size_t stagger) : rows_(bytes / sizeof(uint64_t)) {
    constexpr size_t kPage = 4 * kKiB;
    for (size_t i = 0; i < kCount; ++i) {
      blocks_[i] = checked(std::malloc(bytes + (stagger == 0 ? 0 : kPage)));
      const size_t skipped = stagger == 0 ? 0 : (i * stagger - address_of(blocks_[i])) % kPage;
      columns_[i] = pointer_to<uint64_t>(address_of(blocks_[i]) + skipped);
    }
  }
  Arrays(const Arrays&) = delete;
  Arrays& operator=(const Arrays&) = delete;
  ~Arrays() {
    for (void* block : blocks_) std::free(block);
  }

  void write_in_step(uint64_t value) {
    for (size_t row = 0, rows = rows_; row < rows; ++row) {
      for (uint64_t* column : columns_) column[row] = value + row;
    }
  }

  uint64_t sum() const {
    uint64_t total = 0;
    for (const uint64_t* column : columns_) total = std::accumulate(column, column + rows_, total);
    return total;
  }

 private:
  static constexpr size_t kCount = 24;

  size_t rows_;
  std::array<void*, kCount> blocks_{};
  std::array<uint64_t*, kCount> columns_{};
};

}  // namespace symalloc::bench
