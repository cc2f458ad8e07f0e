/* Says whether it can allocate 64 MiB, and whether it runs with changed privileges. */
#include <stdio.h>
#include <sys/auxv.h>
#include <tbb/scalable_allocator.h>

int main(void) {
  if (getauxval(AT_SECURE) != 0) puts("secure");
  puts(scalable_malloc(64 << 20) != NULL ? "served" : "refused");
  return 0;
}
