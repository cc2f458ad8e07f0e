/* Succeeds if the C library takes its blocks from our heap. It never names malloc. */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Weak, so that this reference does not keep a library linked. */
__attribute__((weak)) size_t scalable_msize(void* address);

static void* duplicate(void* text) { return strdup(text); }

int main(void) {
  pthread_t thread;
  void* copy = NULL;
  pthread_create(&thread, NULL, duplicate, "text");
  pthread_join(thread, &copy);
  if (scalable_msize == NULL || scalable_msize(copy) == 0) return 1;
  if (fork() == 0) return scalable_msize(fopen("/dev/null", "r")) == 0;
  int status = 1;
  wait(&status);
  return status != 0;
}
