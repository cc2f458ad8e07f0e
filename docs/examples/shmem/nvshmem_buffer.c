#include <nvshmem.h>
#include <nvshmemx.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

int main(void) {
  nvshmem_init();
  const int me = nvshmem_my_pe();
  const size_t page = (size_t)sysconf(_SC_PAGESIZE);

  int* buffer = aligned_alloc(page, page);
  int* symmetric = nvshmemx_buffer_register_symmetric(buffer, page, 0);
  if (symmetric == NULL) nvshmem_global_exit(1);
  nvshmem_int_p(symmetric, me, (me + 1) % nvshmem_n_pes());
  nvshmem_barrier_all();
  printf("PE %d found %d in its own buffer\n", me, buffer[0]);

  nvshmemx_buffer_unregister_symmetric(symmetric, page);
  free(buffer);
  nvshmem_finalize();
  return 0;
}
