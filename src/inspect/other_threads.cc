#include "src/inspect/other_threads.h"

#include <dirent.h>
#include <elf.h>
#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>

#include "src/base/parse.h"
#include "src/os/child.h"
#include "src/os/clock.h"
#include "src/os/system_call.h"
#include "src/os/text_file.h"
#include "src/os/thread.h"

namespace symalloc::inspect {
namespace {

using os::system_call;

// Places among the registers that ptrace gives.
#if defined(__x86_64__)
constexpr size_t kResult = 10, kSystemCall = 15, kCode = 16, kStack = 19, kThreadPointer = 21;
#else
constexpr size_t kResult = 0, kStack = 31, kCode = 32;
#endif
// A function that calls no other may keep this much below its stack pointer, on x86-64.
constexpr size_t kRedZone = 128;
constexpr uint64_t kMostMsToStop = 5000;

void copy_registers(int request, long thread, int kind, std::span<uintptr_t> words) {
  iovec room{words.data(), words.size_bytes()};
  system_call(SYS_ptrace, request, thread, kind, &room);
}

OtherThreads::Thread read_thread(long id) {
  OtherThreads::Thread thread{id, {}, {}, 0};
  copy_registers(PTRACE_GETREGSET, id, NT_PRSTATUS, thread.registers);
  copy_registers(PTRACE_GETREGSET, id, NT_FPREGSET, thread.vector_registers);
#if defined(__x86_64__)
  thread.thread_pointer = thread.registers[kThreadPointer];
#else
  copy_registers(PTRACE_GETREGSET, id, NT_ARM_TLS, {&thread.thread_pointer, 1});
#endif
  return thread;
}

// The kernel restarts most calls after a stop, but epoll_wait and a few others fail.
bool has_been_woken(const OtherThreads::Thread& thread) {
  if (thread.registers[kResult] != static_cast<uintptr_t>(-EINTR)) return false;
#if defined(__x86_64__)
  return static_cast<long>(thread.registers[kSystemCall]) >= 0;
#else
  constexpr uint32_t kSupervisorCall = 0xd4000001;
  return pointer_to<uint32_t>(thread.registers[kCode])[-1] == kSupervisorCall;
#endif
}

// The program need not be ready for that failure, and the process is about to end.
void put_back_to_sleep(OtherThreads::Thread thread) {
  void (*const sleep)() = [] {
    for (;;) system_call(SYS_ppoll, 0, 0, 0, 0);
  };
  thread.registers[kCode] = reinterpret_cast<uintptr_t>(sleep);
  thread.registers[kStack] = align_down(thread.first_live_byte(), 16);
#if defined(__x86_64__)
  thread.registers[kStack] -= sizeof(uintptr_t);  // As after a call.
#endif
  copy_registers(PTRACE_SETREGSET, thread.id, NT_PRSTATUS, thread.registers);
}

// WNOWAIT leaves it a signal that it was about to get.
bool has_stopped(long id) {
  siginfo_t change{};
  system_call(SYS_waitid, P_PID, id, &change, WSTOPPED | WNOWAIT | WNOHANG | __WALL);
  return change.si_pid != 0;
}

}  // namespace

uintptr_t OtherThreads::Thread::first_live_byte() const { return registers[kStack] - kRedZone; }

// It then has no program.
bool OtherThreads::has_ended(const char* name) const {
  os::Path link(name);
  link << "/exe" << '\0';
  char letter = 0;
  return system_call(SYS_readlinkat, folder_, link.view().data(), &letter, 1) == -ENOENT;
}

// Returns whether it has stopped one more.
bool OtherThreads::stop(const char* name) {
  const auto id = static_cast<long>(parse_count(name).value_or(0));
  const auto has_id = [id](const Thread& thread) { return thread.id == id; };
  if (id == 0 || id == own_id_ || std::any_of(threads_.begin(), threads_.end(), has_id))
    return false;
  const bool is_seized =
      !threads_.unused().empty() && system_call(SYS_ptrace, PTRACE_SEIZE, id) == 0;
  if (is_seized) system_call(SYS_ptrace, PTRACE_INTERRUPT, id);
  // No wait would return for a main thread that is ending, or for one that is stuck in the kernel.
  for (const uint64_t start = os::now_ms(); !has_stopped(id); os::yield()) {
    if (has_ended(name)) return false;
    if (is_seized && os::now_ms() - start < kMostMsToStop) continue;
    has_missed_any_ = true;
    return false;
  }
  const Thread thread = read_thread(id);
  if (has_been_woken(thread)) put_back_to_sleep(thread);
  return threads_.add(thread);
}

bool OtherThreads::stop_new_ones() {
  bool has_stopped_any = false;
  alignas(dirent) std::array<char, 4 * kKiB> entries{};
  system_call(SYS_lseek, folder_, 0, SEEK_SET);
  for (long bytes = 0;
       (bytes = system_call(SYS_getdents64, folder_, entries.data(), entries.size())) > 0;) {
    for (long offset = 0; offset < bytes;) {
      const auto* const entry = reinterpret_cast<const dirent*>(entries.data() + offset);
      has_stopped_any |= stop(entry->d_name);
      offset += entry->d_reclen;
    }
  }
  return has_stopped_any;
}

// No thread may trace another of its own process. They all go on when this process ends.
int OtherThreads::trace(void* self) {
  OtherThreads& others = *static_cast<OtherThreads*>(self);
  while (others.stop_new_ones()) continue;
  others.work_(others.context_);
  return 0;
}

bool OtherThreads::stop_during(void (*work)(void* context), void* context) {
  if (!os::is_only_thread()) {
    work_ = work;
    context_ = context;
    own_id_ = system_call(SYS_gettid);
    folder_ = os::Path("/proc/self/").open("task", O_RDONLY | O_DIRECTORY);
    system_call(SYS_prctl, PR_SET_PTRACER, getpid());  // Yama lets no child trace its parent.
    const bool can_start = folder_ >= 0 && stack_.has_memory();
    const long child = can_start ? os::start_child(trace, this, &stack_.all().back()) : -1;
    system_call(SYS_close, folder_);
    if (child > 0) return os::wait_for_child(child);
    has_missed_any_ = true;
  }
  work(context);
  return true;
}

}  // namespace symalloc::inspect
