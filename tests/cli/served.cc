// Usage: served new|tbb
//
// Prints the file that serves its malloc, if that also serves the blocks which it gets that way.
#include <dlfcn.h>
#include <oneapi/tbb/tbb_allocator.h>

#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string_view>

int main(int argc, char** argv) {
  constexpr size_t kSize = 200;
  uintptr_t freed = 0;
  if (argc == 2 && std::string_view(argv[1]) == "tbb") {
    tbb::tbb_allocator<char> allocator;
    char* const block = allocator.allocate(kSize);
    freed = reinterpret_cast<uintptr_t>(block);
    allocator.deallocate(block, kSize);
  } else {
    char* const block = new char[kSize];
    freed = reinterpret_cast<uintptr_t>(block);
    delete[] block;
  }
  // glibc, jemalloc and symalloc all reuse the block that was freed last.
  void* const next = std::malloc(kSize);
  Dl_info info{};
  dladdr(dlsym(RTLD_DEFAULT, "malloc"), &info);
  std::printf("%s", reinterpret_cast<uintptr_t>(next) == freed ? info.dli_fname : "another heap");
  std::free(next);
}
