// Threads build lists from scalable_malloc's blocks, and the main thread frees them.
#include <pthread.h>
#include <stdio.h>
#include <tbb/scalable_allocator.h>

enum { kThreads = 4, kNodes = 250000 };

struct node {
  struct node* next;
  long value;
};

static void* build_list(void* unused) {
  (void)unused;
  struct node* list = NULL;
  for (long value = 1; value <= kNodes; ++value) {
    struct node* node = scalable_malloc(sizeof *node);
    if (node == NULL) break;
    *node = (struct node){list, value};
    list = node;
  }
  return list;
}

int main(void) {
  pthread_t threads[kThreads];
  for (int i = 0; i < kThreads; ++i) {
    if (pthread_create(&threads[i], NULL, build_list, NULL) != 0) return 1;
  }
  long blocks = 0;
  long sum = 0;
  for (int i = 0; i < kThreads; ++i) {
    void* list = NULL;
    pthread_join(threads[i], &list);
    for (struct node *node = list, *next; node != NULL; node = next) {
      next = node->next;
      sum += node->value;
      ++blocks;
      scalable_free(node);
    }
  }
  printf("%d threads allocated %ld blocks, and another freed them\n", kThreads, blocks);
  return sum == (long)kThreads * kNodes * (kNodes + 1) / 2 ? 0 : 1;
}
