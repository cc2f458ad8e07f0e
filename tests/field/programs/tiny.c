/* Touches a dozen size classes. Succeeds if that takes under 1 MiB, and no huge page. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

int main(void) {
  for (size_t size = 8; size <= 16384; size *= 2) memset(malloc(size), 1, size);

  long anonymous = -1;
  long huge = -1;
  char line[256];
  FILE* summary = fopen("/proc/self/smaps_rollup", "r");
  while (fgets(line, sizeof line, summary) != NULL) {
    sscanf(line, "Anonymous: %ld", &anonymous);
    sscanf(line, "AnonHugePages: %ld", &huge);
  }
  printf("%ld KiB anonymous, %ld KiB in huge pages\n", anonymous, huge);
  return anonymous > 0 && anonymous < 1024 && huge == 0 ? 0 : 1;
}
