/* Where the library meets the rest of the process. The argument names a scenario. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <symalloc/symalloc.h>
#include <sys/wait.h>

#include "check.h"

enum { kPage = 4096, kBlockBytes = 24 << 20 };

static void write_to_closed_streams(void) {
  static const char noise[4 * kPage] = {1};
  (void)!write(STDIN_FILENO, noise, sizeof noise); /* /dev/null may take it. */
  CHECK(write(STDOUT_FILENO, noise, sizeof noise) == -1);
  CHECK(write(STDERR_FILENO, noise, sizeof noise) == -1);
}

/* UCX's hooks, as its registration cache uses them. */
typedef struct {
  char* address;
  size_t bytes;
} Unmapped;
typedef void OnEvent(int event, Unmapped* unmapped, void* argument);
typedef int SetHandler(int events, int priority, OnEvent* handler, void* argument);
enum { kUnmappedEvent = 1 << 17 };

static char* watched;
static char is_registered[kBlockBytes / kPage];

static void unregister(int event, Unmapped* unmapped, void* argument) {
  (void)event, (void)argument;
  for (size_t page = 0; page < sizeof is_registered; ++page) {
    if ((size_t)(watched + page * kPage - unmapped->address) < unmapped->bytes) {
      is_registered[page] = 0;
    }
  }
}

/* A page that has lost its mark is another page, and a network would still use the old one. */
static void register_free_and_allocate_again(void) {
  SetHandler* set_handler =
      (SetHandler*)dlsym(dlopen("libucs.so.0", RTLD_NOW), "ucm_set_event_handler");
  CHECK(set_handler != NULL && set_handler(kUnmappedEvent, 0, unregister, NULL) == 0);
  watched = shmem_align(kPage, kBlockBytes);
  CHECK(shmem_malloc(1) != NULL); /* Keeps the address space mapped. */
  size_t replaced = 0;
  for (int round = 0; round < 4; ++round) {
    memset(watched, 1, kBlockBytes);
    memset(is_registered, 1, sizeof is_registered);
    shmem_free(watched);
    if (round == 3) symalloc_trim();
    CHECK(shmem_align(kPage, kBlockBytes) == watched);
    for (size_t page = 0; page < sizeof is_registered; ++page) {
      CHECK(watched[page * kPage] == 1 || !is_registered[page]);
      replaced += watched[page * kPage] == 0;
    }
  }
  CHECK(replaced >= 2 * sizeof is_registered);
}

/* The bytes of the shared files with this label that the kernel would put in a core dump. */
static size_t dumped_bytes(const char* label) {
  FILE* mappings = fopen("/proc/self/smaps", "r");
  size_t total = 0;
  size_t bytes = 0;
  for (char line[1024]; fgets(line, sizeof line, mappings) != NULL;) {
    size_t begin = 0;
    size_t end = 0;
    if (sscanf(line, "%zx-%zx", &begin, &end) == 2) bytes = strstr(line, label) ? end - begin : 0;
    if (strstr(line, "VmFlags:") != NULL && strstr(line, " dd") == NULL) total += bytes;
  }
  fclose(mappings);
  return total;
}

static void look_at_core_dump(size_t variables_before) {
  void* hole = shmem_malloc(256 << 20);
  CHECK(hole != NULL && shmem_malloc(kBlockBytes) != NULL);
  shmem_free(hole);
  CHECK(dumped_bytes("symalloc-heap") == kBlockBytes);
  CHECK(shmem_malloc(kBlockBytes) == hole);
  CHECK(dumped_bytes("symalloc-heap") == 2UL * kBlockBytes);
  CHECK(variables_before != 0 && dumped_bytes("symalloc-static") == variables_before);
}

static void write_in_child(pid_t (*make_child)(void), const char* name) {
  static volatile int variable;
  variable = 0;
  if (make_child() == 0) {
    variable = 1;
    _exit(0);
  }
  wait(NULL);
  if (shmem_my_pe() == 0) printf("%s: %s\n", name, variable == 0 ? "its own" : "its parent's");
}

int main(int argc, char** argv) {
  scenario = argc > 1 ? argv[1] : "";
  const size_t variables = dumped_bytes("symalloc-static");
  if (is("closed_streams")) write_to_closed_streams();
  shmem_init();
  exchange();
  if (is("closed_streams")) write_to_closed_streams();
  if (is("registration")) register_free_and_allocate_again();
  if (is("core_dump")) look_at_core_dump(variables);
  if (is("children")) write_in_child(fork, "fork"), write_in_child(_Fork, "_Fork");
  exchange();
  shmem_finalize();
  return 0;
}
