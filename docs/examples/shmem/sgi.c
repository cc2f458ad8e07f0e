#include <mpp/shmem.h>
#include <stdio.h>

int main(void) {
  start_pes(0); /* Finalizes at exit. */
  double* table = shmemalign(4096, 1000 * sizeof *table);
  double* larger = shrealloc(table, 2000 * sizeof *table);
  if (larger == NULL) return 1;

  shfree(larger);
  shfree(larger);
  if (_my_pe() == 0) printf("a second shfree sets malloc_error to %ld\n", malloc_error);
  return 0;
}
