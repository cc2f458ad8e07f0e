// A stand-in for an allocator, whose atomic operations and shared writes are known in advance.
#include <atomic>

#include "src/base/bits.h"

namespace {

alignas(symalloc::kCacheLine) std::atomic<int> everyones;
alignas(symalloc::kCacheLine) volatile int plain[symalloc::kCacheLine / sizeof(int)];
alignas(symalloc::kCacheLine) std::atomic<int> own[3][symalloc::kCacheLine / sizeof(int)];

[[gnu::noinline]] void inner_call(int thread) { own[thread][0].fetch_add(1); }

}  // namespace

void known_call(int thread) {
  everyones.fetch_add(1);
  plain[thread] = 1;  // False sharing.
  inner_call(thread);
}
