/* Usage: host FUNCTION LIBRARY...
 * A C program that opens each library privately, as Python does, and calls the last one. */
#include <dlfcn.h>
#include <stdio.h>

int main(int count, char** arguments) {
  void* library = NULL;
  for (int i = 2; i < count; ++i) {
    library = dlopen(arguments[i], RTLD_NOW | RTLD_LOCAL);
    if (library == NULL) {
      puts(dlerror());
      return 1;
    }
  }
  return ((int (*)(void))dlsym(library, arguments[1]))();
}
