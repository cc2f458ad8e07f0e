#pragma once

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <random>
#include <utility>
#include <vector>

#include "src/base/bits.h"

namespace symalloc::test {

// Written blocks from malloc. They are chained through their first words, so that holding them
// takes no other memory.
class Blocks {
 public:
  Blocks() = default;
  Blocks(size_t total_bytes, size_t block_size) { add_until(total_bytes, block_size); }
  Blocks(const Blocks&) = delete;
  Blocks& operator=(const Blocks&) = delete;
  ~Blocks() { free_all(); }

  size_t bytes() const { return bytes_; }

  // False if malloc fails.
  bool add(size_t size) {
    void* block = std::malloc(size);
    if (block == nullptr) return false;
    std::memset(block, 0x5a, size);
    push(block);
    bytes_ += size;
    return true;
  }

  // Stops early if malloc fails.
  void add_until(size_t total_bytes, size_t block_size) {
    while (bytes_ < total_bytes && add(block_size)) {
    }
  }

  // Sizes spread evenly over the powers of two from 16 bytes to `largest`.
  void add_mixed_until(size_t total_bytes, size_t largest) {
    while (bytes_ < total_bytes) {
      const size_t scale = std::max<size_t>(largest >> random_() % 16, 32) / 2;
      if (!add(scale + random_() % scale)) return;
    }
  }

  void shuffle() {
    std::vector<void*> all;
    while (first_ != nullptr) all.push_back(pop());
    std::shuffle(all.begin(), all.end(), random_);
    for (void* block : all) push(block);
  }

  void free_all() {
    while (first_ != nullptr) std::free(pop());
    bytes_ = 0;
  }

 private:
  void push(void* block) { *static_cast<void**>(block) = std::exchange(first_, block); }
  void* pop() { return std::exchange(first_, *static_cast<void**>(first_)); }

  void* first_ = nullptr;
  size_t bytes_ = 0;
  std::minstd_rand random_{1};
};

// Allocates and writes that much, then frees it.
inline void burst(size_t total_bytes, size_t block_size) {
  const Blocks blocks(total_bytes, block_size);
  if (blocks.bytes() < total_bytes) std::abort();
}

inline bool is_filled_with(const void* block, size_t size, unsigned char value) {
  const auto* bytes = static_cast<const unsigned char*>(block);
  return std::all_of(bytes, bytes + size, [value](unsigned char byte) { return byte == value; });
}

// Hides a value from the compiler, which objects to the impossible sizes that tests pass.
template <typename T>
T opaque(T value) {
  asm("" : "+r"(value));
  return value;
}

}  // namespace symalloc::test
