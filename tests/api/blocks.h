#pragma once

#include <algorithm>
#include <bit>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <random>
#include <utility>
#include <vector>

#include "src/base/bits.h"

namespace symalloc::test {

// Ends the process on null, with which most bounds on memory and checks of alignment would hold.
inline void* served(void* block) {
  if (block != nullptr) return block;
  std::fputs("an allocation that the test needs was refused\n", stderr);
  std::abort();
}

// A block from malloc that is filled with ones.
inline void* written(size_t size) { return std::memset(served(std::malloc(size)), 1, size); }

// Spread evenly over the powers of two from `least` to `most`, which are such powers.
inline size_t skewed_size(std::minstd_rand& random, size_t least, size_t most) {
  const size_t floor = least << random() % std::countr_zero(most / least);
  return floor + random() % floor;
}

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

  void add(size_t size) { keep(served(std::malloc(size)), size); }

  void add_until(size_t total_bytes, size_t block_size) {
    while (bytes_ < total_bytes) add(block_size);
  }

  // For a test of a limit. False if it reaches `most_bytes` first, as the limit is not in force.
  [[nodiscard]] bool add_until_refused(size_t most_bytes, size_t block_size) {
    while (bytes_ < most_bytes) {
      void* block = std::malloc(block_size);
      if (block == nullptr) return true;
      keep(block, block_size);
    }
    return false;
  }

  // Sizes spread evenly over the powers of two from 16 bytes to `largest`.
  void add_mixed_until(size_t total_bytes, size_t largest) {
    while (bytes_ < total_bytes) {
      const size_t scale = std::max<size_t>(largest >> random_() % 16, 32) / 2;
      add(scale + random_() % scale);
    }
  }

  void shuffle() {
    std::vector<void*> all;
    while (first_ != nullptr) all.push_back(pop());
    std::shuffle(all.begin(), all.end(), random_);
    for (void* block : all) push(block);
  }

  // Frees all but every `period`th block, and hands those to `survivors`. All have that `size`.
  void thin_out(size_t period, size_t size, Blocks& survivors) {
    for (size_t i = 1; first_ != nullptr; ++i) {
      if (i % period == 0) {
        survivors.keep(pop(), size);
      } else {
        std::free(pop());
      }
    }
    bytes_ = 0;
  }

  void free_all() {
    while (first_ != nullptr) std::free(pop());
    bytes_ = 0;
  }

 private:
  void keep(void* block, size_t size) {
    push(std::memset(block, 0x5a, size));
    bytes_ += size;
  }
  void push(void* block) { *static_cast<void**>(block) = std::exchange(first_, block); }
  void* pop() { return std::exchange(first_, *static_cast<void**>(first_)); }

  void* first_ = nullptr;
  size_t bytes_ = 0;
  std::minstd_rand random_{1};
};

// Allocates and writes that much, then frees it.
inline void burst(size_t total_bytes, size_t block_size) {
  const Blocks blocks(total_bytes, block_size);
}

inline bool is_filled_with(const void* block, size_t size, unsigned char value) {
  const auto* bytes = static_cast<const unsigned char*>(block);
  return block != nullptr &&
         std::all_of(bytes, bytes + size, [value](unsigned char byte) { return byte == value; });
}

// Hides a value from the compiler, which objects to the impossible sizes that tests pass.
template <typename T>
T opaque(T value) {
  asm("" : "+r"(value));
  return value;
}

}  // namespace symalloc::test
