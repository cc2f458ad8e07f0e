#include "src/private/entry/symmetric_link.h"

#include "src/base/relaxed.h"
#include "src/base/saved_errno.h"
#include "src/inspect/profiler.h"
#include "src/os/sandbox.h"
#include "src/policy/heap_link.h"
#include "src/private/process/state.h"

namespace symalloc::entry {
namespace {

constinit Relaxed<const SymmetricHeapCalls*> symmetric_heap;  // The table is a constant.

CommonSettings settings() {
  CentralPool& pool = process::state.pool;
  return {pool.budget().delay_ms(), pool.budget().is_watched(), pool.address_space().huge_pages()};
}

constexpr PrivateHeapCalls kCalls = {settings, inspect::profiler::note_symmetric,
                                     inspect::profiler::forget_symmetric,
                                     inspect::profiler::forget_all_symmetric};

// Its system calls are not those of glibc's malloc.
template <typename Result>
Result call_if_permitted(Result (*SymmetricHeapCalls::*call)()) {
  const SymmetricHeapCalls* const calls = symmetric_heap.get();
  if (calls == nullptr) return Result();
  const SavedErrno saved_errno;
  const os::Permit permit;
  return permit ? (calls->*call)() : Result();
}

}  // namespace

bool trim_symmetric_heap() { return call_if_permitted(&SymmetricHeapCalls::trim); }

void tidy_symmetric_heap() { call_if_permitted(&SymmetricHeapCalls::tidy); }

}  // namespace symalloc::entry

const symalloc::PrivateHeapCalls* symalloc_private_link(const symalloc::SymmetricHeapCalls* calls) {
  symalloc::process::read_settings_once();
  symalloc::entry::symmetric_heap.set(calls);
  return &symalloc::entry::kCalls;
}

void symalloc_private_state(void** begin, void** end) {
  *begin = &symalloc::process::state;
  *end = &symalloc::process::state + 1;
}
