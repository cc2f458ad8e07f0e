#include "src/symmetric/api/allocation.h"

#include "src/symmetric/api/define.h"
#include "src/symmetric/api/lifecycle.h"
#include "src/symmetric/heap/access.h"
#include "src/symmetric/heap/job.h"
#include "src/symmetric/heap/usage.h"
#include "src/symmetric/transport/fatal.h"

long malloc_error = 0;

namespace symalloc::shmem {
namespace {

using symmetric::Heap;
using symmetric::Job;
using transport::Operation;

void* report(Heap::Result result) {
  malloc_error = static_cast<long>(result.error);
  return result.block;
}

Heap& heap_that_owns(const char* routine, const void* block) {
  Job& job = Job::running(routine);
  if (job.registry().is_lent(block)) [[unlikely]] {
    transport::fatal(routine, ": ptr (", block,
                     ") is a registered buffer; use nvshmemx_buffer_unregister_symmetric");
  }
  return job.heap();
}

// SGI's routines set malloc_error whenever they return no block.
void* allocate_for_sgi(const char* routine, size_t size, size_t alignment = 1) {
  void* const block = allocate(routine, size, alignment);
  return size != 0 ? block : report({nullptr, symmetric::HeapError::kBadLength});
}

}  // namespace

void* allocate(const char* routine, size_t size, size_t alignment, long hints) {
  Heap& heap = Job::running(routine).heap();
  if (size == 0) return report({});
  Heap::Request request{size, alignment};
  hints &= SHMEM_MALLOC_ATOMICS_REMOTE | SHMEM_MALLOC_SIGNAL_REMOTE;
  if (hints != 0) request.granule = kCacheLine;
  return report(
      heap.allocate({routine,
                     Operation::kAllocate,
                     {{{alignment == 1 ? nullptr : "alignment", alignment},
                       {"size", size},
                       transport::signed_argument(hints == 0 ? nullptr : "hints", hints)}}},
                    request));
}

void* allocate_zeroed(const char* routine, size_t count, size_t size) {
  Heap& heap = Job::running(routine).heap();
  if (count == 0 || size == 0) return report({});
  return report(
      heap.allocate({routine, Operation::kAllocateZeroed, {{{"count", count}, {"size", size}}}},
                    {.size = symmetric::saturating_product(count, size), .zeroed = true}));
}

void* reallocate(const char* routine, void* block, size_t size) {
  if (block == nullptr) return allocate(routine, size);
  if (size != 0) return report(heap_that_owns(routine, block).reallocate(routine, block, size));
  deallocate(routine, block);
  return nullptr;
}

void deallocate(const char* routine, void* block) {
  if (block == nullptr) return;
  if (is_too_late()) {
    report({});
  } else {
    report({nullptr, heap_that_owns(routine, block).free(routine, block)});
  }
}

SYMALLOC_ROUTINE(void*, shmem_malloc, (size_t size)) { return allocate("shmem_malloc", size); }

SYMALLOC_ROUTINE(void*, shmem_malloc_with_hints, (size_t size, long hints)) {
  return allocate("shmem_malloc_with_hints", size, 1, hints);
}

SYMALLOC_ROUTINE(void*, shmem_calloc, (size_t count, size_t size)) {
  return allocate_zeroed("shmem_calloc", count, size);
}

SYMALLOC_ROUTINE(void*, shmem_align, (size_t alignment, size_t size)) {
  return allocate("shmem_align", size, alignment);
}

SYMALLOC_ROUTINE(void*, shmem_realloc, (void* ptr, size_t size)) {
  return reallocate("shmem_realloc", ptr, size);
}

SYMALLOC_ROUTINE(void, shmem_free, (void* ptr)) { deallocate("shmem_free", ptr); }

SYMALLOC_ROUTINE(void*, shmalloc, (size_t size)) { return allocate_for_sgi("shmalloc", size); }

SYMALLOC_ROUTINE(void*, shmemalign, (size_t alignment, size_t size)) {
  return allocate_for_sgi("shmemalign", size, alignment);
}

SYMALLOC_ROUTINE(void*, shrealloc, (void* ptr, size_t size)) {
  return ptr == nullptr ? allocate_for_sgi("shrealloc", size) : reallocate("shrealloc", ptr, size);
}

SYMALLOC_ROUTINE(void, shfree, (void* ptr)) { deallocate("shfree", ptr); }

SYMALLOC_SIGNPOST(kSymmetricUsage, symmetric::Usage::layout(), symmetric::usage);

extern "C" SYMALLOC_EXPORT symalloc_usage symalloc_symmetric_usage() {
  return symmetric::usage.read();
}

}  // namespace symalloc::shmem
