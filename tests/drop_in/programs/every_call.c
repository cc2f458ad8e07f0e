/* Usage: every_call [prctl]
 * Gives the allocator cause for each of its system calls, and makes few of its own. */
#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { kMiB = 1 << 20, kSmallBlocks = 200000 };

static void* written(size_t size) {
  void* block = malloc(size);
  if (block == NULL) abort();
  return memset(block, 1, size);
}

/* Enough to earn huge pages, of which the survivors then make a trim split some. */
static void* leave_survivors(void* unused) {
  static void* blocks[kSmallBlocks];
  for (size_t i = 0; i < kSmallBlocks; ++i) blocks[i] = written(100);
  for (size_t i = 0; i < kSmallBlocks; ++i) {
    if (i % 20000 != 0) free(blocks[i]);
  }
  malloc_trim(0);
  return unused;
}

static void use_huge_blocks(void) {
  void* grown = realloc(written(33 * kMiB), 600 * kMiB);
  if (grown == NULL) abort();
  free(grown);
  /* From the pool, which keeps it. */
  mallopt(M_MMAP_THRESHOLD, 64 * kMiB);
  free(written(33 * kMiB));
}

int main(int argc, char** argv) {
  (void)argv;
  free(written(1));
  if (argc > 1) {
    if (prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) != 0) return 1;
    getppid(); /* Marks the place. */
  }
  leave_survivors(NULL);
  use_huge_blocks();
  pthread_t thread;
  if (pthread_create(&thread, NULL, leave_survivors, NULL) != 0) return 1;
  if (pthread_join(thread, NULL) != 0 || mallinfo2().uordblks == 0) return 1;
  /* Not exit, which kills a helper thread: strace gives up if it is unwinding that one's stack. */
  if (fork() == 0) pthread_exit(leave_survivors(NULL));
  int status = 1;
  if (wait(&status) < 0 || status != 0) return 1;
  pthread_exit(NULL);
}
