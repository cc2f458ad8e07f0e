// A program to try the command on. It prints the file that serves its malloc, and writes to as many
// MiB as its first argument says. It holds them for the second's milliseconds.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int main(int argc, char** argv) {
  const size_t size = argc > 1 ? strtoul(argv[1], NULL, 10) << 20 : 1;
  char* block = malloc(size);
  if (block == NULL) return 1;
  memset(block, 1, size);
  if (argc > 2) usleep(1000 * strtoul(argv[2], NULL, 10));
  free(block);

  Dl_info info;
  puts(dladdr(dlsym(RTLD_DEFAULT, "malloc"), &info) != 0 ? info.dli_fname : "static");
  return 0;
}
