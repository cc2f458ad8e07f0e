// Says whose heap libtbb allocates from, in a program that does not link libtbbmalloc.
#include <dlfcn.h>
#include <oneapi/tbb/tbb_allocator.h>

#include <cstdio>

int main() {
  void* block = tbb::tbb_allocator<char>().allocate(100);
  void* ours = dlopen("libsymalloc.so.0", RTLD_LAZY | RTLD_NOLOAD);
  const bool is_ours = ours != nullptr && reinterpret_cast<size_t (*)(void*)>(
                                              dlsym(ours, "scalable_msize"))(block) != 0;
  std::puts(is_ours ? "symalloc" : "another");
}
