#include <stdlib.h>
#include <string.h>

int main(void) {
  const char* name = "symalloc";
  char* copy = malloc(strlen(name)); /* No room for the terminator. */
  memcpy(copy, name, strlen(name) + 1);
  free(copy);
  return 0;
}
