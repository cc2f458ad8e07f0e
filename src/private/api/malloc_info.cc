// The calls of glibc's malloc family that report on the heap or tune it.
#include <pthread.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <limits>

#include "src/base/compiler.h"
#include "src/os/glibc_heap.h"
#include "src/private/api/c_rules.h"
#include "src/private/entry/control.h"

namespace entry = symalloc::entry;
using symalloc::os::MallocInfo;

namespace {

// Programs add hblkhd to uordblks for the bytes in use, so large blocks count once, in uordblks.
template <typename Field>
MallocInfo<Field> describe_heap() {
  const auto field = [](size_t bytes) {
    return static_cast<Field>(std::min<size_t>(bytes, std::numeric_limits<Field>::max()));
  };
  const entry::Usage usage = entry::totals();
  MallocInfo<Field> info{};
  info.arena = field(usage.live + usage.cached);
  info.uordblks = field(usage.live);
  info.fordblks = field(usage.cached);
  info.keepcost = field(usage.cached);
  return info;
}

// A cancellation in the middle of a report could not pass these functions.
class NoCancellation {
 public:
  NoCancellation() { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state_); }
  NoCancellation(const NoCancellation&) = delete;
  NoCancellation& operator=(const NoCancellation&) = delete;
  ~NoCancellation() { pthread_setcancelstate(state_, nullptr); }

 private:
  int state_ = 0;
};

// Also instantiates them, which clang wants of what a C function returns.
static_assert(sizeof(MallocInfo<int>) == 40 && sizeof(MallocInfo<size_t>) == 80);

}  // namespace

extern "C" {

SYMALLOC_EXPORT MallocInfo<size_t> mallinfo2() { return describe_heap<size_t>(); }

SYMALLOC_EXPORT MallocInfo<int> mallinfo() { return describe_heap<int>(); }

SYMALLOC_EXPORT int malloc_trim(size_t pad) { return symalloc::api::trim_everything(pad) ? 1 : 0; }

// Most parameters describe glibc's design. Programs treat a refusal as fatal, so accept them all.
SYMALLOC_EXPORT int mallopt(int parameter, int value) {
  entry::set_malloc_parameter(parameter, value);
  return 1;
}

// The two reports keep to glibc's labels, which scripts look for.
SYMALLOC_EXPORT void malloc_stats() {
  const NoCancellation no_cancellation;
  const entry::Usage usage = entry::totals();
  std::fprintf(stderr,
               "Total (symalloc):\n"
               "system bytes     = %10zu\n"
               "in use bytes     = %10zu\n"
               "max system bytes = %10zu\n",
               usage.committed, usage.live, usage.peak);
}

SYMALLOC_EXPORT int malloc_info(int options, FILE* stream) {
  if (options != 0 || stream == nullptr) {
    errno = EINVAL;
    return -1;
  }
  const NoCancellation no_cancellation;
  const entry::Usage usage = entry::totals();
  const int written =
      std::fprintf(stream,
                   "<malloc version=\"1\" allocator=\"symalloc\">\n"
                   "<total type=\"live\" size=\"%zu\"/>\n"
                   "<total type=\"rest\" size=\"%zu\"/>\n"
                   "<system type=\"current\" size=\"%zu\"/>\n"
                   "<system type=\"max\" size=\"%zu\"/>\n"
                   "<aspace type=\"total\" size=\"%zu\"/>\n"
                   "</malloc>\n",
                   usage.live, usage.cached, usage.committed, usage.peak, usage.mapped);
  return written < 0 ? -1 : 0;
}

}  // extern "C"
