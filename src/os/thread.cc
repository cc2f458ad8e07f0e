#include "src/os/thread.h"

#include <linux/futex.h>
#include <pthread.h>
#include <sys/single_threaded.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <ctime>

#include "src/base/bits.h"
#include "src/base/saved_errno.h"

namespace symalloc::os {
namespace {

// 0 without /proc.
size_t thread_count() {
  const SavedErrno saved_errno;
  // The folder has a link for each thread, and two of its own.
  struct stat tasks {};
  return stat("/proc/self/task", &tasks) == 0 ? subtract_or_zero(tasks.st_nlink, 2) : 0;
}

}  // namespace

uint64_t this_thread_identity() {
  return static_cast<uint64_t>(getpid()) << 32 | static_cast<uint64_t>(gettid());
}

bool has_ended(uint64_t thread_identity) {
  const SavedErrno saved_errno;
  const auto process = static_cast<pid_t>(thread_identity >> 32);
  const auto thread = static_cast<pid_t>(thread_identity & low_bits(32));
  return process == getpid() && tgkill(process, thread, 0) != 0 && errno == ESRCH;
}

bool has_other_threads() {
  // glibc's flag stays clear after the threads have ended, and in a forked child.
  return __libc_single_threaded == 0 && thread_count() > 1;
}

bool is_last_thread() {
  const SavedErrno saved_errno;
  // The main thread is counted for as long as the process lives, but its links go when it ends.
  char first = 0;
  return thread_count() == 2 && readlink("/proc/self/exe", &first, 1) < 0 && errno == ENOENT;
}

bool start_background_thread(void* (*run)(void*)) {
  const SavedErrno saved_errno;
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  // Far more than the thread uses: glibc takes the program's thread-local variables out of it.
  pthread_attr_setstacksize(&attributes, 2 * kMiB);

  sigset_t all;
  sigset_t previous;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &previous);
  pthread_t thread{};
  const bool started = pthread_create(&thread, &attributes, run, nullptr) == 0;
  pthread_sigmask(SIG_SETMASK, &previous, nullptr);
  pthread_attr_destroy(&attributes);
  return started;
}

void sleep_briefly() {
  const SavedErrno saved_errno;
  const timespec time{0, 1000};
  syscall(SYS_nanosleep, &time, nullptr);
}

void sleep_unless_changed(std::atomic<uint32_t>& word, uint32_t expected, uint64_t milliseconds) {
  const SavedErrno saved_errno;
  const timespec time{static_cast<time_t>(milliseconds / 1000),
                      static_cast<long>(milliseconds % 1000 * 1'000'000)};
  syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, expected, &time);
}

void wake(std::atomic<uint32_t>& word) {
  const SavedErrno saved_errno;
  syscall(SYS_futex, &word, FUTEX_WAKE_PRIVATE, 1);
}

}  // namespace symalloc::os
