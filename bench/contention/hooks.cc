// The functions that -fsanitize=thread calls, here in place of ThreadSanitizer's. The atomic ones
// must also do the operation, for which the strongest order is always right.
#include <cstddef>
#include <cstdint>

#include "bench/contention/counter.h"
#include "src/base/bits.h"

using symalloc::bench::count_atomic;
using symalloc::bench::count_write;

#define PLAIN_HOOKS(bytes)                                          \
  void __tsan_read##bytes(void*) {}                                 \
  void __tsan_unaligned_read##bytes(void*) {}                       \
  void __tsan_write##bytes(void* address) { count_write(address); } \
  void __tsan_unaligned_write##bytes(void* address) { count_write(address); }

#define UPDATE_HOOK(bits, name, builtin)                                                         \
  uint##bits##_t __tsan_atomic##bits##_##name(uint##bits##_t* word, uint##bits##_t value, int) { \
    count_atomic(word, __builtin_return_address(0));                                             \
    return builtin(word, value, __ATOMIC_SEQ_CST);                                               \
  }

#define COMPARE_HOOK(bits, strength)                                                    \
  bool __tsan_atomic##bits##_compare_exchange_##strength(                               \
      uint##bits##_t* word, uint##bits##_t* expected, uint##bits##_t value, int, int) { \
    count_atomic(word, __builtin_return_address(0));                                    \
    return __atomic_compare_exchange_n(word, expected, value, false, __ATOMIC_SEQ_CST,  \
                                       __ATOMIC_SEQ_CST);                               \
  }

// Clang's form of the two above.
#define COMPARE_VALUE_HOOK(bits)                                                       \
  uint##bits##_t __tsan_atomic##bits##_compare_exchange_val(                           \
      uint##bits##_t* word, uint##bits##_t expected, uint##bits##_t value, int, int) { \
    count_atomic(word, __builtin_return_address(0));                                   \
    return __sync_val_compare_and_swap(word, expected, value);                         \
  }

// A sequentially consistent store is an exchange on x86, and counts as one.
#define ATOMIC_HOOKS(bits)                                                                  \
  uint##bits##_t __tsan_atomic##bits##_load(const uint##bits##_t* word, int) {              \
    return __atomic_load_n(word, __ATOMIC_SEQ_CST);                                         \
  }                                                                                         \
  void __tsan_atomic##bits##_store(uint##bits##_t* word, uint##bits##_t value, int order) { \
    order == __ATOMIC_SEQ_CST ? count_atomic(word, __builtin_return_address(0))             \
                              : count_write(word);                                          \
    __atomic_store_n(word, value, __ATOMIC_SEQ_CST);                                        \
  }                                                                                         \
  UPDATE_HOOK(bits, exchange, __atomic_exchange_n)                                          \
  UPDATE_HOOK(bits, fetch_add, __atomic_fetch_add)                                          \
  UPDATE_HOOK(bits, fetch_sub, __atomic_fetch_sub)                                          \
  UPDATE_HOOK(bits, fetch_and, __atomic_fetch_and)                                          \
  UPDATE_HOOK(bits, fetch_or, __atomic_fetch_or)                                            \
  UPDATE_HOOK(bits, fetch_xor, __atomic_fetch_xor)                                          \
  COMPARE_HOOK(bits, weak)                                                                  \
  COMPARE_HOOK(bits, strong)                                                                \
  COMPARE_VALUE_HOOK(bits)

extern "C" {

PLAIN_HOOKS(1)
PLAIN_HOOKS(2)
PLAIN_HOOKS(4)
PLAIN_HOOKS(8)
PLAIN_HOOKS(16)
ATOMIC_HOOKS(8)
ATOMIC_HOOKS(16)
ATOMIC_HOOKS(32)
ATOMIC_HOOKS(64)

void __tsan_init() {}
void __tsan_func_entry(void*) { symalloc::bench::count_entry(); }
void __tsan_func_exit() { symalloc::bench::count_exit(); }
void __tsan_vptr_read(void*) {}
void __tsan_vptr_update(void* address, void*) { count_write(address); }
void __tsan_read_range(void*, size_t) {}
void __tsan_write_range(char* address, size_t size) {
  for (size_t at = 0; at < size; at += symalloc::kCacheLine) count_write(address + at);
}
void __tsan_atomic_thread_fence(int) { __atomic_thread_fence(__ATOMIC_SEQ_CST); }
void __tsan_atomic_signal_fence(int) {}
}
