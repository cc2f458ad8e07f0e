#include "src/inspect/error_stream.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

#include "src/os/system_call.h"

namespace symalloc::inspect {
namespace {

struct Original {
  bool is_known = false;
  dev_t device = 0;
  ino_t inode = 0;
  int copy = 0;
};
constinit Original original;  // Written once, at start-up.

// Not fstat, whose symbol differs before and after glibc 2.33: an archive has to link with both.
bool describe(int descriptor, struct stat& file) {
  return os::system_call(SYS_fstat, descriptor, &file) == 0;
}

bool is_original(int descriptor) {
  struct stat file {};
  return original.is_known && describe(descriptor, file) && file.st_dev == original.device &&
         file.st_ino == original.inode;
}

}  // namespace

void keep_error_stream() {
  struct stat file {};
  rlimit limit{};
  if (!describe(STDERR_FILENO, file) || getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  // High, so that the program's files get the numbers that they would have had.
  const auto lowest = static_cast<int>(std::min<rlim_t>(limit.rlim_cur, 1024) * 7 / 8);
  original = {true, file.st_dev, file.st_ino, fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, lowest)};
}

void drop_kept_error_stream() {
  if (is_original(original.copy)) close(original.copy);
}

int original_error_stream() {
  if (is_original(STDERR_FILENO)) return STDERR_FILENO;
  return is_original(original.copy) ? original.copy : -1;
}

int current_error_stream() {
  return fcntl(STDERR_FILENO, F_GETFD) >= 0 ? STDERR_FILENO : original_error_stream();
}

}  // namespace symalloc::inspect
