/* The C11 generics, the old names, and a profiler that replaces a routine. */
#define get no macro of the program may reach the tables
#define uint get
#include <assert.h>
#include <mpp/shmem.h>
#include <pshmem.h>

static int counted_puts;

void shmem_long_put(long* dest, const long* source, size_t nelems, int pe) {
  ++counted_puts;
  pshmem_long_put(dest, source, nelems, pe);
}

int main(void) {
  static shmem_ctx_t ctx = SHMEM_CTX_DEFAULT;
  static long longs[2], work[SHMEM_SYNC_SIZE];
  static double real, sum;
  static unsigned bits;
  static uint64_t flag;
  const long sent[2] = {1, 2};
  start_pes(0);
  const int next = (_my_pe() + 1) % _num_pes();

  shmem_put(longs, sent, 2, next);
  shmem_put(ctx, longs, sent, 1, next);
  shmem_p(&real, 0.25, next);
  shmem_atomic_or(ctx, &bits, 4, next);
  shmem_fence();
  shmem_signal_add(ctx, &flag, 1, next);
  shmem_signal_add(&flag, 2, next);
  shmem_wait_until(&flag, _SHMEM_CMP_EQ, 3);
  assert(counted_puts == 1 && longs[1] == 2 && bits == 4);
  assert(shmem_g((const double*)&real, next) == 0.25);

  shmem_sum_reduce(SHMEM_TEAM_WORLD, &sum, &real, 1);
  assert(sum == 0.25 * _num_pes());
  assert(shmem_fadd(&bits, 1, next) == 4 && shmem_long_cswap(longs, 1, 7, next) == 1);
  shmem_wait(longs, 1);
  shmem_sync(0, 0, _num_pes(), work);
  return shmem_sync(SHMEM_TEAM_WORLD);
}
