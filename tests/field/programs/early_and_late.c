/* Allocates before any library's constructor and after main, and names each stage that it passes.
 * Other threads go on allocating, starting and ending while the process exits. */
#define _GNU_SOURCE
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static void allocate(void) {
  for (size_t size = 8; size <= 1 << 20; size *= 3) free(memset(malloc(size), 1, size));
}

/* Each stage frees the block of the one before. */
static void pass(const char* stage) {
  static char* previous;
  allocate();
  free(previous);
  previous = strdup(stage);
  if (write(STDOUT_FILENO, previous, strlen(previous)) < 0) abort();
}

static void before_libraries(void) {
  /* These push the allocator's own key past the first 32, where setting one allocates. */
  pthread_key_t key;
  for (int i = 0; i < 40; ++i) pthread_key_create(&key, NULL);
  pass("preinit ");
}
__attribute__((section(".preinit_array"), used)) static void (*preinit)(void) = before_libraries;

__attribute__((constructor)) static void before_main(void) { pass("constructor "); }
static void after_main(void) { pass("atexit "); }
__attribute__((destructor)) static void at_last(void) { pass("destructor "); }

static void* allocate_once(void* result) {
  allocate();
  return result;
}

static void* keep_busy(void* result) {
  for (pthread_t thread; pthread_create(&thread, NULL, allocate_once, NULL) == 0;) {
    allocate();
    pthread_join(thread, NULL);
  }
  return result;
}

int main(void) {
  pthread_t thread;
  for (int i = 0; i < 3; ++i) {
    if (pthread_create(&thread, NULL, keep_busy, NULL) != 0) abort();
  }
  /* Past 32 handlers, atexit allocates while it holds a lock. */
  atexit(after_main);
  for (int i = 0; i < 100; ++i) atexit(allocate);
  pass("main ");
  return 0;
}
