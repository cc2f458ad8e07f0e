// Names no allocator function, so nothing here makes a linker keep the proxy. Says where libc and
// libstdc++ put the blocks that they allocate on its behalf.
#include <unistd.h>

#include <cstdio>
#include <cstring>
#include <functional>
#include <stdexcept>

extern "C" char end;  // Of the program's data. From there to the break is glibc's heap.

namespace {

const char* heap_of(const void* block) {
  const std::less<const void*> is_before;
  return is_before(&end, block) && is_before(block, sbrk(0)) ? "glibc" : "replaced";
}

}  // namespace

int main() {
  static const char* const copy = strdup("by malloc");
  const std::runtime_error error("by operator new");
  std::printf("%s %s\n", heap_of(copy), heap_of(error.what()));
}
