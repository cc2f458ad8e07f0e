// Ways of using memory that both footprint_test.cc and lost_bets_test.cc put together.
#pragma once

#include <cstring>
#include <random>
#include <vector>

#include "tests/api/blocks.h"

namespace symalloc::test {

// A stack grows down, and most fibres never get past its top two pages.
inline void run_fibre_on(void* stack, size_t size) {
  constexpr size_t kUsed = 8 * kKiB;
  std::memset(static_cast<char*>(stack) + size - kUsed, 1, kUsed);
}

// Their stacks are never freed.
inline void start_fibres(size_t count, size_t stack_size) {
  for (size_t i = 0; i < count; ++i) run_fibre_on(served(std::malloc(stack_size)), stack_size);
}

// Volatile, or the compiler drops the stores to a block that is never read.
inline void write_at_random(void* block, size_t size, size_t places, std::minstd_rand& random) {
  for (size_t i = 0; i < places; ++i) static_cast<volatile char*>(block)[random() % size] = 1;
}

// A hash table that is sized for the worst case, and never freed.
inline void use_sparse_table() {
  constexpr size_t kSize = 150 * kMiB;
  std::minstd_rand random(1);
  write_at_random(served(std::calloc(kSize, 1)), kSize, 800, random);
}

// A fixed number of blocks, which are replaced at random.
class Buffers {
 public:
  Buffers(size_t count, unsigned seed) : buffers_(count), random_(seed) {}
  Buffers(const Buffers&) = delete;
  Buffers& operator=(const Buffers&) = delete;
  ~Buffers() {
    for (const Buffer& buffer : buffers_) std::free(buffer.block);
  }

  size_t bytes() const { return bytes_; }

  // The sizes are those of skewed_size(). Writes at most the first `used` bytes of each block.
  void churn(size_t steps, size_t least, size_t most, size_t used = SIZE_MAX) {
    for (size_t step = 0; step < steps; ++step) {
      Buffer& buffer = buffers_[random_() % buffers_.size()];
      std::free(buffer.block);
      bytes_ -= buffer.size;
      buffer.size = skewed_size(random_, least, most);
      buffer.block = std::memset(served(std::malloc(buffer.size)), 1, std::min(buffer.size, used));
      bytes_ += buffer.size;
    }
  }

 private:
  struct Buffer {
    void* block = nullptr;
    size_t size = 0;
  };

  std::vector<Buffer> buffers_;
  size_t bytes_ = 0;
  std::minstd_rand random_;
};

}  // namespace symalloc::test
