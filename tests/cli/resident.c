/* A process to look into. It carries out each line of its input, and answers with its own
 * statistics, which it does not change by that. */
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <symalloc/inspect.h>
#include <symalloc/symalloc.h>
#include <tbb/scalable_allocator.h>
#include <unistd.h>

enum { kBlocks = 1 << 14, kSize = 2048 };
static void* blocks[kBlocks];
static atomic_ulong laps;

__attribute__((noinline)) void fill_cache(void) {
  for (int i = 0; i < kBlocks; ++i) blocks[i] = memset(scalable_malloc(kSize), 1, kSize);
}

static symalloc_heap* make_heap(const char* name) {
  symalloc_heap* heap = symalloc_heap_create();
  symalloc_heap_set_name(heap, name);
  for (int i = 0; i < 100; ++i) symalloc_heap_malloc(heap, 5000);
  return heap;
}

static void* churn_briefly(void* unused) {
  void* held[64];
  for (size_t i = 0; i < 64; ++i) held[i] = scalable_malloc((size_t)16 << (laps + i) % 23);
  symalloc_heap_destroy(make_heap("request"));
  for (size_t i = 0; i < 64; ++i) scalable_free(held[i]);
  if (++laps % 8 == 0) symalloc_trim();
  return unused;
}

/* Threads, heaps and mappings come and go. */
static void* churn(void* unused) {
  for (pthread_t thread; pthread_create(&thread, NULL, churn_briefly, NULL) == 0;)
    pthread_join(thread, NULL);
  return unused;
}

int main(void) {
  pthread_t thread;
  for (char line[64] = ""; read(STDIN_FILENO, line, sizeof line) > 0;) {
    if (line[0] == 'f') fill_cache();
    for (int i = 0; line[0] == 'e' && i < kBlocks; ++i) scalable_free(blocks[i]);
    if (line[0] == 'h') make_heap("a \"cache\"\\");
    if (line[0] == 'c' || line[0] == 'l') pthread_create(&thread, NULL, churn, NULL);
    symalloc_stats_write(STDOUT_FILENO, SYMALLOC_STATS_JSON);
    if (line[0] == 'l') pthread_exit(NULL);
  }
  _exit(0);
}
