#include <symalloc/inspect.h>
#include <tbb/scalable_allocator.h>
#include <unistd.h>

int main(int argc, char** argv) {
  if (argc != 2 || symalloc_profile_start(0) != 0) return 1;
  void* table = scalable_calloc(1000, 4096);

  int error = symalloc_profile_write(argv[1]);
  if (error == 0) error = symalloc_stats_write(STDOUT_FILENO, SYMALLOC_STATS_JSON);
  scalable_free(table);
  return error;
}
