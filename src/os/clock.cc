// Not libc's clock_gettime: libfaketime replaces that with one that allocates, and that lies.
#include "src/os/clock.h"

#include <ctime>

#include "src/base/relaxed.h"
#include "src/os/loaded_symbol.h"
#include "src/os/sandbox.h"
#include "src/os/system_call.h"

namespace symalloc::os {
namespace {

#if defined(__aarch64__)
constexpr const char* kNameInVdso = "__kernel_clock_gettime";
#else
constexpr const char* kNameInVdso = "__vdso_clock_gettime";
#endif

using ReadClock = int (*)(clockid_t, timespec*);
constinit Relaxed<ReadClock> read_clock;

int ask_kernel(clockid_t clock, timespec* time) {
  const Permit permit;
  return permit ? static_cast<int>(system_call(SYS_clock_gettime, clock, time)) : -1;
}

}  // namespace

uint64_t now_ms() {
  if (read_clock.get() == nullptr) [[unlikely]] {
    const auto in_vdso = reinterpret_cast<ReadClock>(find_vdso_symbol(kNameInVdso));
    read_clock.set(in_vdso != nullptr ? in_vdso : ask_kernel);
  }
  timespec now{};
  read_clock.get()(CLOCK_MONOTONIC_COARSE, &now);
  return static_cast<uint64_t>(now.tv_sec) * 1000 + static_cast<uint64_t>(now.tv_nsec) / 1'000'000;
}

}  // namespace symalloc::os
