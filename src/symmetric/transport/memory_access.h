// What a put, a get or an atomic does to memory, whether its own PE does it or the target's server.
#pragma once

#include <cstddef>
#include <cstdint>
#include <cstring>

#include "src/base/assertion.h"
#include "src/base/compiler.h"

namespace symalloc::transport {

template <typename Word>
SYMALLOC_ALWAYS_INLINE void copy_word(void* to, const void* from) {
  Word word;
  std::memcpy(&word, from, sizeof word);
  std::memcpy(to, &word, sizeof word);
}

// A word goes in one store. memcpy may store it twice, and so undo the reset of a flag by a PE
// that saw the first store.
SYMALLOC_ALWAYS_INLINE void copy_bytes(void* to, const void* from, size_t bytes) {
  if (__builtin_expect(bytes == 8, true)) return copy_word<uint64_t>(to, from);
  if (bytes == 4) return copy_word<uint32_t>(to, from);
  if (bytes == 2) return copy_word<uint16_t>(to, from);
  if (bytes == 1) return copy_word<uint8_t>(to, from);
  std::memmove(to, from, bytes);
}

// `count` blocks of `bytes` each.
struct Blocks {
  size_t bytes;
  size_t count;

  size_t total() const { return bytes * count; }
  ptrdiff_t packed() const { return static_cast<ptrdiff_t>(bytes); }
};

// Strides are in bytes.
inline void copy_blocks(void* to, ptrdiff_t to_stride, const void* from, ptrdiff_t from_stride,
                        Blocks blocks) {
  for (ptrdiff_t index = 0; static_cast<size_t>(index) < blocks.count; ++index) {
    copy_bytes(static_cast<std::byte*>(to) + index * to_stride,
               static_cast<const std::byte*>(from) + index * from_stride, blocks.bytes);
  }
}

enum class Atomic : uint8_t { kFetch, kSet, kSwap, kCompareSwap, kAdd, kAnd, kOr, kXor };

// Returns the old value, but for kSet. The orders let a word publish the puts before it.
template <typename Word>
SYMALLOC_ALWAYS_INLINE Word apply_atomic(Atomic atomic, void* address, Word operand,
                                         Word expected) {
  auto* const word = static_cast<Word*>(address);
  switch (atomic) {
    case Atomic::kFetch:
      return __atomic_load_n(word, __ATOMIC_ACQUIRE);
    case Atomic::kSet:
      __atomic_store_n(word, operand, __ATOMIC_RELEASE);
      // Not `operand`: GCC 12 would give it the register of the result, and then overwrite it in
      // the compare-and-swap loops of the bitwise cases.
      return 0;
    case Atomic::kSwap:
      return __atomic_exchange_n(word, operand, __ATOMIC_ACQ_REL);
    case Atomic::kCompareSwap:
      __atomic_compare_exchange_n(word, &expected, operand, false, __ATOMIC_ACQ_REL,
                                  __ATOMIC_ACQUIRE);
      return expected;
    case Atomic::kAdd:
      return __atomic_fetch_add(word, operand, __ATOMIC_ACQ_REL);
    case Atomic::kAnd:
      return __atomic_fetch_and(word, operand, __ATOMIC_ACQ_REL);
    case Atomic::kOr:
      return __atomic_fetch_or(word, operand, __ATOMIC_ACQ_REL);
    case Atomic::kXor:
      return __atomic_fetch_xor(word, operand, __ATOMIC_ACQ_REL);
  }
  __builtin_unreachable();
}

// An atomic on a word of 4 or 8 bytes, for when the width is not known at compile time.
struct AtomicRequest {
  Atomic atomic;
  uint8_t width;
  uint64_t operand;
  uint64_t expected;

  // Writes the old value to `result`, unless that is null.
  void apply(void* address, void* result) const {
    SYMALLOC_ASSERT(width == 4 || width == 8);
    const auto apply_as = [&]<typename Word>(Word old) {
      old = apply_atomic(atomic, address, static_cast<Word>(operand), static_cast<Word>(expected));
      if (result != nullptr) std::memcpy(result, &old, sizeof old);
    };
    width == 4 ? apply_as(uint32_t{}) : apply_as(uint64_t{});
  }
};

}  // namespace symalloc::transport
