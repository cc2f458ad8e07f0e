#include "src/os/glibc_heap.h"

#include <cstdint>

#include "src/base/bits.h"
#include "src/base/relaxed.h"
#include "src/base/saved_errno.h"
#include "src/os/loaded_symbol.h"

namespace symalloc::os {
namespace {

// Relaxed: every thread that looks finds the same address.
template <typename Function>
struct InLibc {
  Function* get() {
    if (known.get() == nullptr) {
      known.set(reinterpret_cast<Function*>(find_loaded_symbol(name, "gnu_get_libc_version")));
    }
    return known.get();
  }

  const char* name;
  Relaxed<Function*> known{};
};

constinit InLibc<void(void*)> its_free{"free"};
constinit InLibc<void*(void*, size_t)> its_realloc{"realloc"};
constinit InLibc<size_t(void*)> its_usable_size{"malloc_usable_size"};
constinit InLibc<MallocInfo<int>()> its_mallinfo{"mallinfo"};
constinit Relaxed<bool> had_blocks;

// On aarch64, its blocks may carry a memory tag in their top byte.
#if defined(__aarch64__)
constexpr uintptr_t kNeverSet = low_bits(56) & ~low_bits(48);
#else
constexpr uintptr_t kNeverSet = ~low_bits(48);
#endif

}  // namespace

void find_glibc_heap() {
  its_free.get();
  its_realloc.get();
  its_usable_size.get();
  its_mallinfo.get();
}

bool glibc_has_blocks() {
  if (had_blocks.get()) return true;
  const SavedErrno saved_errno;
  auto* const ask = its_mallinfo.get();
  if (ask == nullptr) return false;
  const MallocInfo<int> info = ask();
  if (info.uordblks != 0 || info.hblks != 0) had_blocks.set(true);
  return had_blocks.get();
}

bool may_be_glibcs(const void* block) {
  return is_aligned(address_of(block), alignof(max_align_t)) &&
         (address_of(block) & kNeverSet) == 0 &&
         (its_mallinfo.get() == nullptr || glibc_has_blocks());
}

void glibc_free(void* block) {
  if (auto* function = its_free.get()) function(block);
}

void* glibc_realloc(void* block, size_t size) {
  auto* function = its_realloc.get();
  return function == nullptr ? nullptr : function(block, size);
}

size_t glibc_usable_size(void* block) {
  auto* function = its_usable_size.get();
  return function == nullptr || !may_be_glibcs(block) ? 0 : function(block);
}

}  // namespace symalloc::os
