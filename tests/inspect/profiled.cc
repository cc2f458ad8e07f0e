// Usage: profiled SCENARIO
//
// Leaves known amounts of memory live, each from a function of its own.
#include <malloc.h>
#include <symalloc/inspect.h>
#include <symalloc/symalloc.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>
#include <string_view>
#include <thread>

// On the stack under its own name. BUILD also forbids tail calls.
#define SITE extern "C" __attribute__((noinline)) void

namespace {

constexpr size_t kMiB = size_t{1} << 20;
constexpr size_t kShare = 16 * kMiB;
void* volatile kept;

}  // namespace

SITE keep_small() {
  for (size_t i = 0; i < kShare / 40; ++i) kept = std::malloc(40);
}

SITE keep_zeroed() {
  for (size_t i = 0; i < kShare / 200; ++i) kept = std::calloc(2, 100);
}

SITE keep_large() { kept = std::calloc(1, kShare); }

SITE keep_new() {
  for (size_t i = 0; i < kShare / 1000; ++i) kept = new char[1000];
}

SITE keep_in_heap() {
  symalloc_heap* heap = symalloc_heap_create();
  for (const bool is_kept : {false, true}) {
    if (is_kept) symalloc_heap_reset(heap);
    for (size_t i = 0; i < kShare / 2 / 32; ++i) kept = symalloc_heap_malloc(heap, 32);
    for (size_t i = 0; i < kShare / 2 / 8192; ++i) kept = symalloc_heap_malloc(heap, 8192);
  }
}

// A sampler that judges only whole batches, or only new blocks, gets this wrong.
SITE keep_reused_in_heap() {
  symalloc_heap* heap = symalloc_heap_create();
  for (size_t i = 0; i < kShare / 512; ++i) {
    symalloc_heap_free(heap, symalloc_heap_malloc(heap, 512));
    kept = symalloc_heap_malloc(heap, 512);
  }
}

SITE keep_counted() {
  symalloc_set_default_heap(symalloc_heap_create());
  for (size_t i = 0; i < kShare / 500; ++i) {
    std::free(std::malloc(500));
    kept = std::malloc(500);
  }
  symalloc_set_default_heap(nullptr);
}

// A sampler with a fixed period, or one that scales by the mean size, gets this wrong.
SITE keep_mixed() {
  for (size_t i = 0; i < kShare / 32768; ++i) {
    for (size_t j = 0; j <= 256; ++j) kept = aligned_alloc(64, j == 0 ? 16384 : 64);
  }
}

// Each block that stays has just been used for others that did not.
SITE keep_after_reuse() {
  for (size_t i = 0; i < kShare / 512; ++i) {
    for (int j = 0; j < 3; ++j) std::free(std::malloc(512));
    kept = std::malloc(512);
  }
}

SITE keep_resized() {
  for (size_t i = 0; i < kShare / 2048; ++i) {
    void* block = nullptr;
    for (const size_t size : {100, 3000, 2048, 2048}) block = std::realloc(block, size);
    kept = block;
  }
}

// As Redis does.
SITE keep_trimmed() {
  for (size_t i = 0; i < kShare / 1000; ++i) {
    kept = std::malloc(1000);
    if (malloc_usable_size(kept) > 1100) kept = std::realloc(kept, 1000);
  }
}

// Each thread allocates less than one interval.
SITE keep_in_thread() {
  for (int i = 0; i < 4; ++i) kept = std::malloc(1024);
}

SITE keep_nothing() {
  for (size_t size = 1; size < 4 * kMiB; size += size / 16 + 1) std::free(std::malloc(size));
}

SITE keep_buffers() {
  for (int i = 0; i < 400; ++i) kept = std::malloc(2 * kMiB);
}

SITE keep_until_the_peak() {
  void* const block = std::malloc(2 * kShare);
  keep_new();
  std::free(block);
}

SITE keep_all() {
  keep_small();
  keep_zeroed();
  keep_large();
  keep_new();
  keep_mixed();
  keep_after_reuse();
  keep_resized();
  keep_trimmed();
  keep_nothing();
  for (size_t i = 0; i < kShare / 4096; ++i) std::thread(keep_in_thread).join();
}

namespace {

bool profile_by_calls() {
  keep_small();
  if (symalloc_profile_write("never") != ENODATA) return false;
  if (symalloc_profile_start(size_t{1} << 50) != EINVAL) return false;
  if (symalloc_profile_start(8192) != 0 || symalloc_profile_start(4096) != EBUSY) return false;
  keep_new();
  symalloc_profile_stop();
  keep_large();
  if (symalloc_profile_start(0) != 0) return false;
  keep_resized();
  return symalloc_profile_write(nullptr) == EINVAL &&
         symalloc_profile_write("no/such/folder") == ENOENT && symalloc_profile_write("heap") == 0;
}

// Prints the process ids of a forked child and of one that also calls exec.
bool start_children() {
  if (chdir("/") != 0) return false;
  for (const bool should_exec : {false, true}) {
    const pid_t child = fork();
    if (child == 0 && should_exec) execl("/proc/self/exe", "profiled", "large", nullptr);
    if (child == 0) return true;
    int status = 0;
    if (waitpid(child, &status, 0) != child || status != 0) return false;
    dprintf(STDOUT_FILENO, "%d\n", child);
  }
  keep_new();
  return true;
}

}  // namespace

int main(int argc, char** argv) {
  const std::string_view scenario = argc == 2 ? argv[1] : "";
  if (scenario == "calls") return profile_by_calls() ? 0 : 1;
  if (scenario == "children") return start_children() ? 0 : 1;
  if (scenario == "all") keep_all();
  if (scenario == "large") keep_large();
  if (scenario == "buffers") keep_buffers();
  if (scenario == "peak") {
    keep_until_the_peak();
    keep_nothing();
    keep_large();
  }
  if (scenario == "heaps") {
    keep_in_heap();
    keep_reused_in_heap();
    keep_counted();
    keep_new();
  }
  return kept != nullptr ? 0 : 2;
}
