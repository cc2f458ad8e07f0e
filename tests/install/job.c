// Each PE writes its number into the next one's copy of a symmetric block. Valid as C and as C++.
#include <shmem.h>
#include <stdio.h>

int main(void) {
  shmem_init();
  const int me = shmem_my_pe();
  int* block = (int*)shmem_malloc(sizeof *block);
  shmem_putmem(block, &me, sizeof me, (me + 1) % shmem_n_pes());
  shmem_barrier_all();
  printf("PE %d got %d through %s\n", me, *block, SHMEM_VENDOR_STRING);
  shmem_free(block);
  shmem_finalize();
  return 0;
}
