#include "src/os/thread.h"

#include <fcntl.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <bit>
#include <csignal>
#include <ctime>

#include "src/base/bits.h"
#include "src/base/libc.h"
#include "src/base/relaxed.h"
#include "src/base/saved_errno.h"
#include "src/os/sandbox.h"
#include "src/os/system_call.h"

namespace symalloc::os {
namespace {

// FUTEX_WAIT_PRIVATE and FUTEX_WAKE_PRIVATE. A musl system need not have the kernel's headers.
constexpr int kFutexWait = 128;
constexpr int kFutexWake = 129;

constinit cpu_set_t cores{};
constinit Relaxed<bool> are_cores_asked_for;
constinit std::atomic<bool> has_cores = false;  // Releases them.
constinit std::atomic<uint64_t> background_thread = 0;

uint64_t process_id() { return static_cast<uint64_t>(system_call(SYS_getpid)); }
uint64_t ask_identity() {
  return process_id() << 32 | static_cast<uint64_t>(system_call(SYS_gettid));
}

// 0 if it runs, -ESRCH if it has ended, and else that it is not this process's.
long probe(uint64_t identity) {
  const uint64_t process = identity >> 32;
  if (process != process_id()) return -ECHILD;
  return system_call(SYS_tgkill, process, identity & low_bits(32), 0);
}

// 0 without /proc.
size_t thread_count() {
  // The folder has a link for each thread, and two of its own.
  struct stat tasks {};
  const long result = system_call(SYS_newfstatat, AT_FDCWD, "/proc/self/task", &tasks, 0);
  return result == 0 ? subtract_or_zero(tasks.st_nlink, 2) : 0;
}

// Returns 0 or an error.
int start_thread(void* (*run)(void*), bool inherits_scheduling) {
  pthread_attr_t attributes;
  pthread_attr_init(&attributes);
  pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);
  // Far more than the thread uses: glibc takes the program's thread-local variables out of it.
  pthread_attr_setstacksize(&attributes, 2 * kMiB);
  if (!inherits_scheduling) {
    const sched_param priority{};
    pthread_attr_setinheritsched(&attributes, PTHREAD_EXPLICIT_SCHED);
    pthread_attr_setschedpolicy(&attributes, SCHED_OTHER);
    pthread_attr_setschedparam(&attributes, &priority);
#ifdef __GLIBC__
    if (has_cores.load()) pthread_attr_setaffinity_np(&attributes, sizeof(cores), &cores);
#endif
  }
  // The thread inherits the mask.
  sigset_t all;
  sigset_t before;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  pthread_t thread{};
  const int error = pthread_create(&thread, &attributes, run, nullptr);
  pthread_sigmask(SIG_SETMASK, &before, nullptr);
  pthread_attr_destroy(&attributes);
  return error;
}

}  // namespace

uint64_t this_thread_identity() {
  const Permit permit;
  return permit ? ask_identity() : 1;
}

bool has_ended(uint64_t thread_identity) {
  const Permit permit;
  return permit && probe(thread_identity) == -ESRCH;
}

bool is_single_threaded() { return libc_tracks_threads() && __libc_single_threaded != 0; }

bool has_other_threads() {
  // glibc's flag stays clear after the threads have ended, and in a forked child.
  const Permit permit;
  return permit && !is_single_threaded() && thread_count() > 1;
}

bool is_only_thread() {
  const Permit permit;
  return is_single_threaded() || (permit && thread_count() == 1);
}

size_t core_count() {
  const Permit permit;
  std::array<uint64_t, 128> bits{};
  if (permit) system_call(SYS_sched_getaffinity, process_id(), sizeof(bits), bits.data());
  size_t count = 0;
  for (const uint64_t word : bits) count += static_cast<size_t>(std::popcount(word));
  return std::max<size_t>(count, 1);
}

void yield() {
  if (const Permit permit; permit) system_call(SYS_sched_yield);
}

void sleep_briefly() {
  const timespec time{0, 1000};
  if (const Permit permit; permit) system_call(SYS_nanosleep, &time);
}

bool is_last_thread() {
  // The main thread is counted for as long as the process lives, but its links go when it ends.
  char first = 0;
  return thread_count() == 2 &&
         system_call(SYS_readlinkat, AT_FDCWD, "/proc/self/exe", &first, 1) == -ENOENT;
}

void note_cores() {
  if (are_cores_asked_for.exchange(true)) return;
  has_cores.store(system_call(SYS_sched_getaffinity, process_id(), sizeof(cores), &cores) > 0);
}

bool start_background_thread(void* (*run)(void*)) {
  const SavedErrno saved_errno;
  background_thread.store(0);
  int error = start_thread(run, false);
  // The process may have lost those cores, or have no right to leave its policy.
  if (error == EINVAL || error == EPERM) error = start_thread(run, true);
  return error == 0;
}

void become_background_thread(const char* name) {
  system_call(SYS_prctl, PR_SET_NAME, name);
#ifndef __GLIBC__
  // musl cannot start a thread on other cores than its creator's.
  if (has_cores.load()) system_call(SYS_sched_setaffinity, 0, sizeof(cores), &cores);
#endif
  background_thread.store(ask_identity());
}

bool has_background_thread() {
  const uint64_t identity = background_thread.load();
  return identity != 0 && probe(identity) == 0;
}

void sleep_unless_changed(std::atomic<uint32_t>& word, uint32_t expected, uint64_t milliseconds) {
  const timespec time{static_cast<time_t>(milliseconds / 1000),
                      static_cast<long>(milliseconds % 1000 * 1'000'000)};
  system_call(SYS_futex, &word, kFutexWait, expected, &time);
}

void wake(std::atomic<uint32_t>& word) { system_call(SYS_futex, &word, kFutexWake, 1); }

}  // namespace symalloc::os
