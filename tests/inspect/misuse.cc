// Usage: misuse ERROR ENTRY SIZE
//
// Gets a block of SIZE bytes through ENTRY, prints its address, and commits ERROR with it.
#include <malloc.h>
#include <symalloc/inspect.h>
#include <sys/mman.h>
#include <tbb/scalable_allocator.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <new>
#include <string_view>
#include <thread>

#pragma GCC diagnostic ignored "-Wpragmas"
#pragma GCC diagnostic ignored "-Wunknown-warning-option"
#pragma GCC diagnostic ignored "-Wuse-after-free"

// C23's, which this libc may lack.
extern "C" __attribute__((weak)) void free_sized(void* block, size_t size);
extern "C" __attribute__((weak)) void free_aligned_sized(void* block, size_t alignment,
                                                         size_t size);

namespace {

constexpr std::align_val_t kWide{256};

struct Entry {
  std::string_view name;
  void* (*allocate)(size_t size);
  void (*release)(void* block, size_t size);
};

void plain_free(void* block, size_t /*size*/) { std::free(block); }
void tbb_free(void* block, size_t /*size*/) { scalable_free(block); }
size_t at_least_one(size_t size) { return size == 0 ? 1 : size; }

void* grow_bytewise(size_t size) {
  void* block = std::malloc(size > 50 ? size - 50 : 0);
  for (size_t now = size > 50 ? size - 49 : 1; now <= size; ++now) block = std::realloc(block, now);
  return block;
}

constexpr Entry kEntries[] = {
    {"malloc", std::malloc, plain_free},
    {"calloc", [](size_t size) { return std::calloc(1, size); }, plain_free},
    {"grown", grow_bytewise, plain_free},
    {"shrunk", [](size_t size) { return std::realloc(std::malloc(size + 40), at_least_one(size)); },
     plain_free},
    {"valloc", valloc, plain_free},
    {"memalign", [](size_t size) { return memalign(size_t{1} << 20, size); }, plain_free},
    {"scalable", scalable_malloc, tbb_free},
    {"glibc", std::malloc, tbb_free},
    {"scalable_aligned", [](size_t size) { return scalable_aligned_malloc(size, 64); }, tbb_free},
    {"sized", std::malloc, [](void* block, size_t size) { free_sized(block, size); }},
    {"aligned_sized", [](size_t size) { return std::aligned_alloc(256, size); },
     [](void* block, size_t size) { free_aligned_sized(block, 256, size); }},
    {"new", [](size_t size) { return operator new(size); },
     [](void* block, size_t size) { operator delete(block, size); }},
    {"new_array", [](size_t size) { return operator new[](size); },
     [](void* block, size_t size) { operator delete[](block, size); }},
    {"new_aligned", [](size_t size) { return operator new(size, kWide); },
     [](void* block, size_t size) { operator delete(block, size, kWide); }},
    {"new_array_aligned", [](size_t size) { return operator new[](size, kWide); },
     [](void* block, size_t size) { operator delete[](block, size, kWide); }},
};

// Those that are not the entry's own.
constexpr std::pair<std::string_view, void (*)(void* block, size_t size)> kOtherReleases[] = {
    {"by_free", plain_free},
    {"by_realloc", [](void* block, size_t size) { std::free(std::realloc(block, size)); }},
    {"by_delete", [](void* block, size_t /*size*/) { operator delete(block); }},
    {"by_delete_array", [](void* block, size_t /*size*/) { operator delete[](block); }},
    {"by_wider_delete",
     [](void* block, size_t size) { operator delete (block, size, std::align_val_t{512}); }},
    {"by_wider_free", [](void* block, size_t size) { free_aligned_sized(block, 512, size); }},
};

// Frees more than the quarantine holds.
void churn() {
  for (int i = 0; i < 400; ++i) std::free(std::malloc(size_t{256} << 10));
}

void write_zero(char* address) { *static_cast<volatile char*>(address) = 0; }

// Errors that leave the block live.
bool misuse_live(std::string_view error, const Entry& entry, char* block, size_t size) {
  static char global[64];
  for (const auto& [name, release] : kOtherReleases) {
    if (name == error) return release(block, size), true;
  }
  if (error == "interior") {
    entry.release(block + size / 2, size);
  } else if (error == "global") {
    entry.release(global + 16, size);
  } else if (error == "stack") {
    entry.release(&size, size);
  } else if (error == "wild") {
    entry.release(reinterpret_cast<void*>(0x123456789ab0), size);  // NOLINT(*-int-to-ptr)
  } else if (error == "wrong_size") {
    entry.release(block, size + 1);
  } else if (error == "overrun_and_leak") {
    write_zero(block + size);
  } else if (error == "overrun_and_close_stderr") {
    write_zero(block + size);
    close(STDERR_FILENO);
  } else if (error == "overrun_and_check") {
    write_zero(block + size);
    _exit(symalloc_check_heap());
  } else {
    return false;
  }
  return true;
}

bool misuse_freed(std::string_view error, const Entry& entry, char* block, size_t size) {
  if (error == "overrun") write_zero(block + size);
  if (error == "underrun") write_zero(block - 1);
  if (error == "none") std::memset(block + size / 2, 1, malloc_usable_size(block) - size / 2);
  entry.release(block, size);
  if (error == "double_free") {
    entry.release(block, size);
  } else if (error == "double_free_in_thread") {
    std::thread([&] {
      std::free(std::malloc(1));  // So that it has a cache.
      entry.release(block, size);
    }).join();
  } else if (error == "late_double_free") {
    churn();
    entry.release(block, size);
  } else if (error == "realloc_freed") {
    std::free(std::realloc(block, size + 1));
  } else if (error == "lock_all") {
    if (mlockall(MCL_CURRENT) != 0) _exit(3);
  } else if (error == "write_first") {
    write_zero(block);
  } else if (error == "write_middle") {
    write_zero(block + size / 2);
  } else if (error == "write_last_and_churn") {
    write_zero(block + size - 1);
    churn();
    _exit(0);
  } else {
    return error == "overrun" || error == "underrun" || error == "none";
  }
  return true;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 4) return 2;
  const size_t size = std::strtoul(argv[3], nullptr, 10);
  for (const Entry& entry : kEntries) {
    if (entry.name != argv[2]) continue;
    auto* block = static_cast<char*>(entry.allocate(size));
    std::printf("%p\n", static_cast<void*>(block));
    std::fflush(stdout);
    const bool is_known =
        misuse_live(argv[1], entry, block, size) || misuse_freed(argv[1], entry, block, size);
    return is_known ? 0 : 2;
  }
  return 2;
}
