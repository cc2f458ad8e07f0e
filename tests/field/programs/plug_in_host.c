/* A C program, as Python is, that loads a C++ plug-in privately and has it make new fail: first on
 * impossible sizes alone, and then with no memory left for finding the C++ runtime either. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

static void use_up_memory(void) {
  const struct rlimit limit = {64 << 20, 64 << 20};
  if (setrlimit(RLIMIT_AS, &limit) != 0) abort();
  for (size_t size = 1 << 20; size >= 8; size -= size > 1024 ? size / 16 : 8) {
    while (malloc(size) != NULL) {
    }
  }
}

int main(int count, char** arguments) {
  if (dlopen("libstdc++.so.6", RTLD_LAZY | RTLD_NOLOAD) != NULL) {
    puts("the C++ runtime is already loaded");
    return 1;
  }
  void* plug_in = dlopen(arguments[count - 1], RTLD_NOW | RTLD_LOCAL);
  if (plug_in == NULL) {
    puts(dlerror());
    return 1;
  }
  int (*check)(void) = (int (*)(void))dlsym(plug_in, "check_failing_new");
  /* The first throw also has the loader allocate the runtime's thread-local data. */
  if (check() != 0) return 1;
  use_up_memory();
  return check();
}
