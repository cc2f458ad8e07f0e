#pragma once

#include <unwind.h>

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/base/relaxed.h"

namespace symalloc::inspect {

// Call stacks from inside malloc, by libgcc's unwinder, which reads the tables that exceptions use.
// libunwind is faster, but always takes locks, and keeps descriptors that a program may close.
//
// Since glibc 2.35 and GCC 12, libgcc finds those tables without the loader's lock. It takes one of
// its own once any are registered by hand, as they are by a JIT and in a fully static program.
//
// It starts as zeroes.
class Unwinder {
 public:
  // Looks for one that is already in the process. Safe inside malloc.
  void find();
  // Loads one if need be, and so is not. False if there is none.
  bool load();
  // After load(): whether the program is fully static.
  bool is_linked_in() const { return backtrace_is_ready_.load() && walk_stack_.load() == nullptr; }

  // Stores return addresses from `caller` outwards, less any leading ones in our libraries, and
  // returns how many. Where it is not safe to unwind, that is `caller` alone.
  size_t capture(const void* caller, std::span<uintptr_t> frames);

  // Waits until no thread is unwinding, and lets none begin. Pauses nest.
  void pause();
  void resume() { pauses_.fetch_sub(1); }
  // Ends the pause that fork was called in.
  void resume_in_child();

 private:
  struct Trace;
  struct Code {
    Relaxed<uintptr_t> start;
    Relaxed<size_t> bytes;
    bool contains(const void* address) const;
  };

  static void trace_by_libc(Trace& trace);
  void unwind(Trace& trace);

  Code libgcc_;
  std::array<Code, 5> own_libraries_;

  // glibc's backtrace() finds libgcc however the program was linked, but its first call may load a
  // library. The other two serve the constructors that run before ours has made that call.
  std::atomic<bool> backtrace_is_ready_;
  std::atomic<decltype(&_Unwind_Backtrace)> walk_stack_;
  std::atomic<decltype(&_Unwind_GetIP)> address_in_frame_;

  // Each side raises its count and then reads the other's, sequentially consistent.
  std::atomic<uint32_t> pauses_;
  std::atomic<uint32_t> threads_inside_;
};

}  // namespace symalloc::inspect
