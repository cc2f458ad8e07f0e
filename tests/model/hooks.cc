// The calls that gcc's -fsanitize=thread inserts, and libc's copies, which the linker sends here.
#include <cstdint>
#include <cstring>

#include "tests/model/execution.h"

namespace symalloc::model {
namespace {

template <typename T, typename Change>
T update(T* address, Effect effect, int order, const void* code, Change change) {
  before_atomic(address, sizeof(T), effect != Effect::kLoad, code);
  const T old = *address;
  *address = static_cast<T>(change(old));
  after_atomic(address, effect, order);
  return old;
}

template <typename T>
bool compare_exchange(T* address, T* expected, T value, int order, int failure_order,
                      const void* code) {
  before_atomic(address, sizeof(T), true, code);
  const bool is_equal = *address == *expected;
  *expected = *address;
  if (is_equal) *address = value;
  after_atomic(address, is_equal ? Effect::kReadModifyWrite : Effect::kLoad,
               is_equal ? order : failure_order);
  return is_equal;
}

}  // namespace

#define CALLER __builtin_return_address(0)

#define UPDATE_HOOK(bits, name, effect, result)                                         \
  uint##bits##_t __tsan_atomic##bits##_##name(uint##bits##_t* at, uint##bits##_t value, \
                                              int order) {                              \
    return update(at, Effect::effect, order, CALLER,                                    \
                  [=]([[maybe_unused]] auto old) { return result; });                   \
  }

#define COMPARE_HOOK(bits, strength)                                                 \
  bool __tsan_atomic##bits##_compare_exchange_##strength(                            \
      uint##bits##_t* at, uint##bits##_t* expected, uint##bits##_t value, int order, \
      int failure) {                                                                 \
    return compare_exchange(at, expected, value, order, failure, CALLER);            \
  }

#define ATOMIC_HOOKS(bits)                                                         \
  uint##bits##_t __tsan_atomic##bits##_load(uint##bits##_t* at, int order) {       \
    return update(at, Effect::kLoad, order, CALLER, [](auto old) { return old; }); \
  }                                                                                \
  UPDATE_HOOK(bits, store, kStore, value)                                          \
  UPDATE_HOOK(bits, exchange, kReadModifyWrite, value)                             \
  UPDATE_HOOK(bits, fetch_add, kReadModifyWrite, old + value)                      \
  UPDATE_HOOK(bits, fetch_sub, kReadModifyWrite, old - value)                      \
  UPDATE_HOOK(bits, fetch_and, kReadModifyWrite, (old & value))                    \
  UPDATE_HOOK(bits, fetch_or, kReadModifyWrite, old | value)                       \
  COMPARE_HOOK(bits, strong)                                                       \
  COMPARE_HOOK(bits, weak)

#define PLAIN_HOOKS(bytes)                                                       \
  void __tsan_read##bytes(const void* at) { on_plain_access(at, bytes, false); } \
  void __tsan_write##bytes(const void* at) { on_plain_access(at, bytes, true); }

extern "C" {

ATOMIC_HOOKS(8)
ATOMIC_HOOKS(16)
ATOMIC_HOOKS(32)
ATOMIC_HOOKS(64)
PLAIN_HOOKS(1)
PLAIN_HOOKS(2)
PLAIN_HOOKS(4)
PLAIN_HOOKS(8)
PLAIN_HOOKS(16)

void __tsan_init() {}
void __tsan_read_range(const void* at, size_t bytes) { on_plain_access(at, bytes, false); }
void __tsan_write_range(const void* at, size_t bytes) { on_plain_access(at, bytes, true); }
void __tsan_vptr_update(void** at, void* /*table*/) { on_plain_access(at, sizeof(void*), true); }

decltype(memmove) __real_memmove;
decltype(memset) __real_memset;

void* __wrap_memmove(void* to, const void* from, size_t bytes) {
  on_plain_access(from, bytes, false);
  on_plain_access(to, bytes, true);
  return __real_memmove(to, from, bytes);
}

void* __wrap_memcpy(void* to, const void* from, size_t bytes) {
  return __wrap_memmove(to, from, bytes);
}

void* __wrap_memset(void* to, int value, size_t bytes) {
  on_plain_access(to, bytes, true);
  return __real_memset(to, value, bytes);
}

}  // extern "C"
}  // namespace symalloc::model
