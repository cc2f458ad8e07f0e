/* Loads the libraries that it is given, in order, and succeeds if they all share one heap. */
#include <dlfcn.h>
#include <stddef.h>

int main(int count, char** paths) {
  void* previous = NULL;
  for (int i = 1; i < count; ++i) {
    void* library = dlopen(paths[i], RTLD_NOW | RTLD_LOCAL);
    if (library == NULL) return 1;
    size_t (*size_of)(void*) = (size_t(*)(void*))dlsym(library, "scalable_msize");
    /* Only the proxies have operator new. */
    const char* name = dlsym(library, "_Znwm") != NULL ? "malloc" : "scalable_malloc";
    void* block = ((void* (*)(size_t))dlsym(library, name))(100);
    if (size_of(block) < 100 || (previous != NULL && size_of(previous) < 100)) return 2;
    previous = block;
  }
  return 0;
}
