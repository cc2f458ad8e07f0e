#include <shmem.h>
#include <stdio.h>

int main(void) {
  shmem_init();
  const int me = shmem_my_pe();
  const int next = (me + 1) % shmem_n_pes();

  int* inbox = shmem_malloc(sizeof *inbox); /* The same address on every PE. */
  if (inbox == NULL) shmem_global_exit(1);
  shmem_int_p(inbox, me, next);
  shmem_barrier_all();
  printf("PE %d got %d at %p\n", me, *inbox, (void*)inbox);

  shmem_free(inbox);
  shmem_finalize();
  return 0;
}
