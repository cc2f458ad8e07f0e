#include "src/private/pages/threshold.h"

#include <fcntl.h>
#include <poll.h>

#include <cerrno>
#include <cstdint>
#include <ctime>

#include "src/os/sandbox.h"
#include "src/os/system_call.h"
#include "src/private/tuning.h"

namespace symalloc {
namespace {

// Sequentially consistent, like the descriptor: a thread counts itself here and then reads that,
// while set() does the reverse.
constinit std::atomic<unsigned> signalling_threads = 0;

bool is_writable(int descriptor) {
  const os::Permit permit;
  const long flags = permit ? os::system_call(SYS_fcntl, descriptor, F_GETFL) : O_WRONLY;
  return descriptor >= 0 && flags >= 0 && (flags & O_ACCMODE) != O_RDONLY;
}

// It asks first, as a write would block on a full pipe, and raise SIGPIPE on one with no reader. In
// a sandbox it only writes, which is what the program has asked for.
void signal(int descriptor) {
  pollfd wanted{descriptor, POLLOUT, 0};
  timespec at_once{};
  const uint64_t one = 1;
  const os::Permit permit;
  if (!permit ||
      (os::system_call(SYS_ppoll, &wanted, 1, &at_once) == 1 && wanted.revents == POLLOUT))
    os::system_call(SYS_write, descriptor, &one, sizeof(one));
}

}  // namespace

int Threshold::set(size_t bytes, int descriptor) {
  if (descriptor != -1 && !is_writable(descriptor)) return EBADF;
  bytes_.set(0);
  if (descriptor_plus_one_.exchange(descriptor + 1) != 0)
    os::wait_a_while_for([] { return signalling_threads.load() == 0; });
  has_signalled_.store(false);
  bytes_.set(bytes);
  return 0;
}

void Threshold::note(size_t in_use) {
  const size_t bytes = bytes_.get();
  if (bytes == 0) return;
  if (has_signalled_.load()) {
    if (in_use < bytes - bytes / tuning::kThresholdPerFall) has_signalled_.store(false);
  } else if (in_use > bytes && !has_signalled_.exchange(true)) {
    signalling_threads.fetch_add(1);
    if (const int descriptor = descriptor_plus_one_.load() - 1; descriptor >= 0) signal(descriptor);
    signalling_threads.fetch_sub(1);
  }
}

}  // namespace symalloc
