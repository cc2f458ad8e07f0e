// What an allocator adds to the start and the end of every program. In C, so that an allocator that
// needs the C++ library pays for loading it.
#include <stdlib.h>

int main(void) {
  char* block = malloc(100);
  if (block == NULL) return 1;
  *(volatile char*)block = 1;
  free(block);
  return 0;
}
