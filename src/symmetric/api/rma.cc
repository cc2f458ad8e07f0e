#include "src/symmetric/api/rma.h"

#include "src/symmetric/api/team.h"
#include "src/symmetric/transport/fatal.h"

namespace symalloc::shmem {

SYMALLOC_NOINLINE void put_bytes(void* dest, const void* source, size_t bytes, int pe,
                                 const char* routine, Completion completion) {
  void* const target = symmetric::address_map.find(dest, bytes, pe);
  if (target == nullptr) return symmetric::put_far(dest, source, bytes, pe, routine, completion);
  transport::copy_bytes(target, source, bytes);
}

SYMALLOC_NOINLINE void get_bytes(void* dest, const void* source, size_t bytes, int pe,
                                 const char* routine, Completion completion) {
  const void* const target = symmetric::address_map.find(source, bytes, pe);
  if (target == nullptr) return symmetric::get_far(dest, source, bytes, pe, routine, completion);
  transport::copy_bytes(dest, target, bytes);
}

SYMALLOC_NOINLINE void put_bytes_with_signal(const char* routine, void* dest, const void* source,
                                             size_t bytes, uint64_t* sig_addr, uint64_t signal,
                                             int sig_op, int pe, Completion completion) {
  using symmetric::Atomic;
  if (sig_op != SHMEM_SIGNAL_SET && sig_op != SHMEM_SIGNAL_ADD) {
    transport::fatal(routine, ": sig_op is ", sig_op, ", not SHMEM_SIGNAL_SET or SHMEM_SIGNAL_ADD");
  }
  symmetric::check_symmetric({routine, "sig_addr"}, sig_addr, sizeof *sig_addr);
  put_bytes(dest, source, bytes, pe, routine, completion);
  symmetric::atomic<symmetric::Fetch::kNothing>(
      routine, sig_op == SHMEM_SIGNAL_SET ? Atomic::kSwap : Atomic::kAdd, sig_addr, pe, signal);
}

ptrdiff_t stride_in_bytes(ptrdiff_t stride, size_t element_bytes) {
  ptrdiff_t bytes = 0;
  return __builtin_mul_overflow(stride, element_bytes, &bytes) ? PTRDIFF_MAX : bytes;
}

SYMALLOC_RMA_ROUTINES(SYMALLOC_DEFINE)
SYMALLOC_RMA_ROUTINES(SYMALLOC_DEFINE_CONTEXT)
SYMALLOC_RMA_ROUTINES(SYMALLOC_DEFINE_NVSHMEM)

}  // namespace symalloc::shmem
