// The Fortran routines of OpenSHMEM 1.4, in gfortran's convention: lower case, an underscore at the
// end, and every argument by address. A Cray pointer is an integer that holds an address.
#include <algorithm>
#include <string_view>

#include "src/symmetric/api/allocation.h"
#include "src/symmetric/api/atomics.h"
#include "src/symmetric/api/collectives.h"
#include "src/symmetric/api/lifecycle.h"
#include "src/symmetric/api/ordering.h"
#include "src/symmetric/api/queries.h"
#include "src/symmetric/api/rma.h"
#include "src/symmetric/api/waiting.h"
#include "src/symmetric/transport/fatal.h"

namespace symalloc::shmem {
namespace {

using symmetric::HeapError;
using In = const int*;

constexpr size_t kWordBytes = 4;

// Returns whether the call worked.
bool report(const char* routine, HeapError error, int* code, In abort) {
  *code = static_cast<int>(error);
  if (error != HeapError::kNone && *abort != 0) {
    transport::fatal(routine, ": error ", *code, ": ", describe(error));
  }
  return error == HeapError::kNone;
}

HeapError last_error() { return static_cast<HeapError>(malloc_error); }

// A negative length gives a size that no object has.
size_t count_of(In length) { return static_cast<size_t>(*length); }

}  // namespace

#pragma GCC visibility push(default)
extern "C" {

void shpalloc_(void** addr, In length, int* errcode, In abort) {
  void* const block = allocate("SHPALLOC", *length > 0 ? count_of(length) * kWordBytes : 0);
  if (report("SHPALLOC", *length > 0 ? last_error() : HeapError::kBadLength, errcode, abort)) {
    *addr = block;
  }
}

void shpclmove_(void** addr, In length, int* status, In abort) {
  if (*length <= 0 || *addr == nullptr) {
    report("SHPCLMOVE", *length <= 0 ? HeapError::kBadLength : HeapError::kOutsideHeap, status,
           abort);
    return;
  }
  void* const block = reallocate("SHPCLMOVE", *addr, count_of(length) * kWordBytes);
  if (!report("SHPCLMOVE", last_error(), status, abort)) return;
  *status = block == *addr ? 0 : 1;
  *addr = block;
}

void shpdeallc_(void* const* addr, int* errcode, In abort) {
  deallocate("SHPDEALLC", *addr);
  report("SHPDEALLC", *addr == nullptr ? HeapError::kOutsideHeap : last_error(), errcode, abort);
}

void shmem_init_() { start("SHMEM_INIT"); }
void start_pes_(In /*npes*/) { start_until_exit("START_PES"); }
void shmem_finalize_() { finalize("SHMEM_FINALIZE"); }
void shmem_global_exit_(In status) { global_exit("SHMEM_GLOBAL_EXIT", *status); }
int shmem_my_pe_() { return my_pe("SHMEM_MY_PE"); }
int shmem_n_pes_() { return n_pes("SHMEM_N_PES"); }
int my_pe_() { return my_pe("MY_PE"); }
int num_pes_() { return n_pes("NUM_PES"); }
int shmem_pe_accessible_(In pe) { return is_pe("SHMEM_PE_ACCESSIBLE", *pe) ? 1 : 0; }
int shmem_addr_accessible_(const void* addr, In pe) {
  return is_accessible("SHMEM_ADDR_ACCESSIBLE", addr, *pe) ? 1 : 0;
}
void* shmem_ptr_(const void* dest, In pe) { return direct_pointer("SHMEM_PTR", dest, *pe); }

void shmem_info_get_version_(int* major_version, int* minor_version) {
  pshmem_info_get_version(major_version, minor_version);
}

void shmem_info_get_name_(char* name, size_t length) {
  std::fill_n(name, length, ' ');
  std::string_view(SHMEM_VENDOR_STRING).copy(name, length);
}

void shmem_fence_() { fence("SHMEM_FENCE"); }
void shmem_quiet_() { quiet("SHMEM_QUIET"); }
void shmem_barrier_all_() { barrier_all("SHMEM_BARRIER_ALL"); }
void shmem_sync_all_() { sync_all("SHMEM_SYNC_ALL"); }
void shmem_barrier_(In start, In log_stride, In size, void* /*pSync*/) {
  barrier("SHMEM_BARRIER", {*start, *log_stride, *size});
}

// clang-format off
#define SYMALLOC_COPY(NAME, PRIMITIVE, BYTES) \
  void NAME##_(void* dest, const void* source, In length, In pe) { \
    PRIMITIVE<char[BYTES]>(#NAME, dest, source, count_of(length), *pe); \
  }
#define SYMALLOC_STRIDED_COPY(NAME, PRIMITIVE, BYTES) \
  void NAME##_(void* dest, const void* source, In dst, In sst, In length, In pe) { \
    PRIMITIVE<char[BYTES]>(#NAME, dest, source, *dst, *sst, count_of(length), *pe); \
  }
#define SYMALLOC_COPIES(TYPE, SIZE, BYTES) \
  SYMALLOC_COPY(shmem##TYPE##_put##SIZE, put, BYTES) \
  SYMALLOC_COPY(shmem##TYPE##_get##SIZE, get, BYTES) \
  SYMALLOC_COPY(shmem##TYPE##_put##SIZE##_nbi, put_nbi, BYTES) \
  SYMALLOC_COPY(shmem##TYPE##_get##SIZE##_nbi, get_nbi, BYTES)
#define SYMALLOC_ALL_COPIES(TYPE, SIZE, BYTES) \
  SYMALLOC_COPIES(TYPE, SIZE, BYTES) \
  SYMALLOC_STRIDED_COPY(shmem##TYPE##_iput##SIZE, iput, BYTES) \
  SYMALLOC_STRIDED_COPY(shmem##TYPE##_iget##SIZE, iget, BYTES)

SYMALLOC_COPIES(, mem, 1)
SYMALLOC_COPIES(_character, , 1)
SYMALLOC_ALL_COPIES(_integer, , 4)
SYMALLOC_ALL_COPIES(_logical, , 4)
SYMALLOC_ALL_COPIES(_real, , 4)
SYMALLOC_ALL_COPIES(_double, , 8)
SYMALLOC_ALL_COPIES(_complex, , 8)
// In Fortran, 4 and 8 count bytes, and the others bits.
SYMALLOC_ALL_COPIES(, 4, 4)
SYMALLOC_ALL_COPIES(, 8, 8)
SYMALLOC_ALL_COPIES(, 32, 4)
SYMALLOC_ALL_COPIES(, 64, 8)
SYMALLOC_ALL_COPIES(, 128, 16)

#define SYMALLOC_UPDATE(R, NAME, PRIMITIVE, T) \
  R NAME##_(T* dest, const T* value, In pe) { return PRIMITIVE(#NAME, dest, *value, *pe); }
#define SYMALLOC_WORD_ROUTINES(NAME, T) \
  T NAME##_fetch_(const T* source, In pe) { return atomic_fetch(#NAME "_fetch", source, *pe); } \
  SYMALLOC_UPDATE(void, NAME##_set, atomic_set, T) \
  SYMALLOC_UPDATE(T, NAME##_swap, fetch_set, T)
#define SYMALLOC_INTEGER_ROUTINES(NAME, T) \
  SYMALLOC_WORD_ROUTINES(NAME, T) \
  SYMALLOC_UPDATE(void, NAME##_add, atomic_add, T) \
  SYMALLOC_UPDATE(T, NAME##_fadd, fetch_add, T) \
  void NAME##_inc_(T* dest, In pe) { atomic_inc(#NAME "_inc", dest, *pe); } \
  T NAME##_finc_(T* dest, In pe) { return fetch_inc(#NAME "_finc", dest, *pe); } \
  T NAME##_cswap_(T* dest, const T* cond, const T* value, In pe) { \
    return compare_swap(#NAME "_cswap", dest, *cond, *value, *pe); \
  } \
  void NAME##_wait_(T* ivar, const T* value) { wait_change(#NAME "_wait", ivar, *value); } \
  void NAME##_wait_until_(T* ivar, In cmp, const T* value) { \
    wait_one(#NAME "_wait_until", ivar, *cmp, *value); \
  }

SYMALLOC_INTEGER_ROUTINES(shmem_int4, int32_t)
SYMALLOC_INTEGER_ROUTINES(shmem_int8, int64_t)
SYMALLOC_WORD_ROUTINES(shmem_real4, float)
SYMALLOC_WORD_ROUTINES(shmem_real8, double)

// pWrk and pSync come last, and are not needed.
#define SYMALLOC_TO_ALL(NAME, OPERATION, T) \
  void NAME##_##OPERATION##_to_all_(T* dest, const T* source, In length, In start, In log_stride, \
                                    In size, void*, void*) { \
    OPERATION##_reduce<T>(#NAME "_" #OPERATION "_to_all", ActiveSet{*start, *log_stride, *size}, \
                          dest, source, count_of(length)); \
  }
#define SYMALLOC_SUMS(NAME, T) SYMALLOC_TO_ALL(NAME, sum, T) SYMALLOC_TO_ALL(NAME, prod, T)
#define SYMALLOC_REDUCTIONS(NAME, T) \
  SYMALLOC_SUMS(NAME, T) SYMALLOC_TO_ALL(NAME, min, T) SYMALLOC_TO_ALL(NAME, max, T)

SYMALLOC_REDUCTIONS(shmem_int4, int32_t)
SYMALLOC_REDUCTIONS(shmem_int8, int64_t)
SYMALLOC_REDUCTIONS(shmem_real4, float)
SYMALLOC_REDUCTIONS(shmem_real8, double)
SYMALLOC_SUMS(shmem_comp4, symalloc_complexf)
SYMALLOC_SUMS(shmem_comp8, symalloc_complexd)
// clang-format on

}  // extern "C"
#pragma GCC visibility pop

}  // namespace symalloc::shmem
