#pragma once

#include <unwind.h>

#include <array>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "src/base/bits.h"
#include "src/base/relaxed.h"
#include "src/inspect/frame_rule.h"

namespace symalloc::inspect {

// Call stacks from inside malloc, by libgcc's unwinder, which reads the tables that exceptions use.
// libunwind is faster, but always takes locks, and keeps descriptors that a program may close.
//
// Since glibc 2.35 and GCC 12, libgcc finds those tables without the loader's lock. It takes one of
// its own once any are registered by hand, as they are by a JIT and in a fully static program.
class Unwinder {
 public:
  // The process's one, which uses a libgcc that is there already. Null if there is no memory. Safe
  // inside malloc.
  static Unwinder* start();
  // The part of starting that is not, nor before the C runtime's own constructors: it loads libgcc.
  // False if it finds none, and before start().
  static bool complete_start();

  // Looks for libraries that have come since.
  void find();

  // Stores return addresses from `caller` outwards, less any leading ones in our libraries, and
  // returns how many. Where it is not safe to unwind, that is `caller` alone.
  size_t capture(const void* caller, std::span<uintptr_t> frames);
  // The same, but it remembers the rule of each frame. That is for a mode that sees every call,
  // since it is from them that it learns of changes to the code.
  size_t capture_often(const void* caller, std::span<uintptr_t> frames);
  // Whether that is the loader, or libgcc, with which a JIT registers its code.
  bool changes_code(const void* caller) const;

  // What a frame still needs while it waits for a call to return.
  struct Waiting {
    uintptr_t stack_pointer;
    std::array<uintptr_t, 11> registers;
  };
  // The frame that has called this function, if the thread is inside it.
  std::optional<Waiting> caller_of(const void* function);

 private:
  struct Trace;
  struct Code {
    Relaxed<uintptr_t> start;
    Relaxed<size_t> bytes;
    bool contains(const void* address) const;
  };
  // Threads write these at will. The check of a torn one fails, as does that of another address.
  struct KnownRule {
    Relaxed<uint64_t> rule;
    Relaxed<uint64_t> check;
  };
  struct Bases;
  using FindEntry = const void*(void* address, Bases* bases);

  bool load();
  bool is_linked_in() const { return backtrace_is_ready_.load() && walk_stack_.load() == nullptr; }
  // Waits until no thread is in libgcc, and lets none enter. Pauses nest.
  static void pause();
  static void resume_in_child();
  template <typename Work>
  void unless_paused(Work work);

  static void trace_by_libc(Trace& trace);
  void trace_by_libgcc(Trace& trace);
  bool trace_by_rules(Trace& trace, size_t depth);
  FrameRule rule_for(uintptr_t address);
  size_t trim(const Trace& trace, const void* caller, std::span<uintptr_t> frames) const;

  Code libgcc_;
  Code loader_;
  std::array<Code, 5> own_libraries_;

  std::atomic<bool> is_completed_;
  // glibc's backtrace() finds libgcc however the program was linked, but its first call may load a
  // library. The next two serve the constructors that run before ours has made that call.
  std::atomic<bool> backtrace_is_ready_;
  std::atomic<decltype(&_Unwind_Backtrace)> walk_stack_;
  std::atomic<decltype(&_Unwind_GetIP)> address_in_frame_;
  std::atomic<FindEntry*> find_entry_;
  // Found in advance: the child of a fork may never get the loader's lock.
  std::atomic<decltype(&_Unwind_GetRegionStart)> function_of_frame_;
  std::atomic<decltype(&_Unwind_GetCFA)> stack_in_frame_;
  std::atomic<decltype(&_Unwind_GetGR)> register_in_frame_;

  // Each side raises its count and then reads the other's, sequentially consistent.
  std::atomic<uint32_t> pauses_;
  std::atomic<uint32_t> threads_inside_;

  alignas(kCacheLine) Relaxed<uint64_t> generation_;  // Of the code, and so of the rules.
  std::array<KnownRule, 16 * kKiB> rules_;
};

}  // namespace symalloc::inspect
