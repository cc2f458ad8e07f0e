// The one call of libc's that the proxy wraps: it tells when a seccomp filter is coming.
#include "src/private/api/prctl.h"

#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <cstdarg>

#include "src/base/compiler.h"
#include "src/base/relaxed.h"
#include "src/os/loaded_symbol.h"
#include "src/private/entry/control.h"

namespace symalloc::api {
namespace {

constinit Relaxed<decltype(&prctl)> next_prctl;

// A filter needs no_new_privs first, unless the process is privileged. A null one only asks whether
// the kernel has them.
bool announces_filter(int option, unsigned long mode, unsigned long filter) {
  constexpr unsigned kFilterMode = 2;  // SECCOMP_MODE_FILTER
  // Callers often pass an int, which leaves the upper half undefined.
  const auto is = [mode](unsigned wanted) { return static_cast<unsigned>(mode) == wanted; };
  return (option == PR_SET_NO_NEW_PRIVS && is(1)) ||
         (option == PR_SET_SECCOMP && is(kFilterMode) && filter != 0);
}

}  // namespace

void find_next_prctl() {
  next_prctl.set(reinterpret_cast<decltype(&prctl)>(os::find_symbol_after(&next_prctl, "prctl")));
}

// Weak, so that a program's own definition wins in a static link.
extern "C" SYMALLOC_EXPORT __attribute__((weak)) int prctl(int option, ...) {
  std::array<unsigned long, 4> arguments{};
  va_list list;
  va_start(list, option);
  for (unsigned long& argument : arguments) argument = va_arg(list, unsigned long);
  va_end(list);
  const auto [second, third, fourth, fifth] = arguments;
  if (announces_filter(option, second, third)) entry::expect_filter();
  if (const auto next = next_prctl.get()) return next(option, second, third, fourth, fifth);
  return static_cast<int>(syscall(SYS_prctl, option, second, third, fourth, fifth));
}

}  // namespace symalloc::api
