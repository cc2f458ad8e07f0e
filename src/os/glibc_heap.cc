#include "src/os/glibc_heap.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>

#include <atomic>

#include "src/base/saved_errno.h"

namespace symalloc::os {
namespace {

// RTLD_NEXT will not do: libc may come before this library in the search order.
void* find_in_libc(const char* name) {
  const SavedErrno saved_errno;
  // Naming dlopen would make the linker warn in every fully static program.
  auto* open_library = reinterpret_cast<decltype(&dlopen)>(dlsym(RTLD_DEFAULT, "dlopen"));
  void* libc = open_library == nullptr ? nullptr : open_library(LIBC_SO, RTLD_LAZY | RTLD_NOLOAD);
  return libc == nullptr ? nullptr : dlsym(libc, name);
}

// Relaxed: every thread that looks finds the same address.
template <typename Function>
Function* resolve(std::atomic<Function*>& known, const char* name) {
  Function* function = known.load(std::memory_order_relaxed);
  if (function == nullptr) {
    function = reinterpret_cast<Function*>(find_in_libc(name));
    known.store(function, std::memory_order_relaxed);
  }
  return function;
}

}  // namespace

void glibc_free(void* block) {
  static std::atomic<void (*)(void*)> known;
  if (auto* function = resolve(known, "free")) function(block);
}

void* glibc_realloc(void* block, size_t size) {
  static std::atomic<void* (*)(void*, size_t)> known;
  auto* function = resolve(known, "realloc");
  return function == nullptr ? nullptr : function(block, size);
}

size_t glibc_usable_size(void* block) {
  static std::atomic<size_t (*)(void*)> known;
  auto* function = resolve(known, "malloc_usable_size");
  return function == nullptr ? 0 : function(block);
}

}  // namespace symalloc::os
