// Usage: host LIBRARY... [-- ARGUMENT]
// Opens each library, and calls the last one's main if there is an argument for it.
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

int main(int count, char** arguments) {
  void* library = NULL;
  for (int i = 1; i < count; ++i) {
    if (strcmp(arguments[i], "--") == 0) {
      return ((int (*)(int, char**))dlsym(library, "main"))(count - i, arguments + i);
    }
    library = dlopen(arguments[i], RTLD_NOW);
    if (library == NULL) {
      puts(dlerror());
      return 1;
    }
  }
  return 0;
}
