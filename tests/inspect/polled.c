/* Usage: polled [LIBRARY]
 *
 * Prints the JSON report at the start, with 64 MiB written, with a further 64 MiB untouched, and
 * after freeing and trimming all of it. Loads LIBRARY first. */
#include <dlfcn.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <symalloc/inspect.h>
#include <symalloc/symalloc.h>
#include <tbb/scalable_allocator.h>

enum { kSmall = 256, kHalf = 32 << 20 };

static int report(void) { return symalloc_stats_write(1, SYMALLOC_STATS_JSON); }

static int keeps_its_contract(void) {
  char cut[12];
  memset(cut, 'x', sizeof cut);
  errno = EDOM;
  return symalloc_stats_format(cut, sizeof cut - 1, SYMALLOC_STATS_TEXT) > sizeof cut &&
         memcmp(cut, "symalloc: \0x", sizeof cut) == 0 &&
         symalloc_stats_format(NULL, 0, SYMALLOC_STATS_JSON) > 100 &&
         symalloc_stats_format(cut, sizeof cut, 7) == 0 && symalloc_stats_write(1, 7) == EINVAL &&
         symalloc_stats_write(-1, SYMALLOC_STATS_TEXT) == EBADF && errno == EDOM;
}

int main(int argc, char** argv) {
  if (argc > 1 && dlopen(argv[1], RTLD_NOW | RTLD_LOCAL) == NULL) return 2;
  int failed = !keeps_its_contract() || report();

  void** list = NULL;
  for (int i = 0; i < kHalf / kSmall; ++i) {
    void** node = scalable_malloc(kSmall);
    *node = list;
    list = node;
  }
  void* written = memset(scalable_malloc(kHalf), 1, kHalf);
  failed |= report();

  void* untouched = scalable_malloc(2 * kHalf);
  failed |= report();

  scalable_free(untouched);
  scalable_free(written);
  for (void** next = NULL; list != NULL; list = next) {
    next = *list;
    scalable_free(list);
  }
  symalloc_trim();
  return failed | report();
}
