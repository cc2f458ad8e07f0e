#include "src/os/child.h"

#include <sched.h>
#include <sys/wait.h>

#include <cerrno>
#include <csignal>

#include "src/base/bits.h"
#include "src/base/saved_errno.h"
#include "src/os/system_call.h"

namespace symalloc::os {

long start_child(int (*work)(void* context), void* context, void* stack_end) {
  const SavedErrno saved_errno;
  const uint64_t all = UINT64_MAX;
  uint64_t before = 0;
  system_call(SYS_rt_sigprocmask, SIG_SETMASK, &all, &before, sizeof all);
  void* const top = pointer_to(align_down(address_of(stack_end), kCacheLine));
  const long id = clone(work, top, CLONE_VM | CLONE_VFORK | CLONE_UNTRACED, context);
  system_call(SYS_rt_sigprocmask, SIG_SETMASK, &before, 0, sizeof before);
  return id;
}

bool wait_for_child(long id) {
  int status = -1;
  while (system_call(SYS_wait4, id, &status, __WALL) == -EINTR) continue;
  return status == 0;
}

}  // namespace symalloc::os
