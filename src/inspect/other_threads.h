#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <span>

#include "src/os/mapped_array.h"

namespace symalloc::inspect {

// Stops the other threads of a process that is exiting, as a debugger does. A signal would not
// reach a thread that blocks it, and would end its sleep.
class OtherThreads {
 public:
  struct Thread {
    long id;
    std::array<uintptr_t, 34> registers;
    std::array<uintptr_t, 66> vector_registers;
    uintptr_t thread_pointer;

    uintptr_t first_live_byte() const;  // Of its stack.
  };

  // Calls `work`, perhaps in another process that shares the memory. False if that did not return.
  bool stop_during(void (*work)(void* context), void* context);

  std::span<const Thread> stopped() const { return {threads_.begin(), threads_.size()}; }
  bool has_missed_any() const { return has_missed_any_; }
  // On which `work` may run.
  std::span<const char> stack() const { return stack_.all(); }

 private:
  static int trace(void* self);
  bool stop_new_ones();
  bool stop(const char* name);
  bool has_ended(const char* name) const;

  os::MappedArray<Thread> threads_{8 * kKiB};
  os::MappedArray<char> stack_{128 * kKiB};
  void (*work_)(void*) = nullptr;
  void* context_ = nullptr;
  long own_id_ = 0;
  long folder_ = -1;  // Of the threads, in /proc.
  bool has_missed_any_ = false;
};

}  // namespace symalloc::inspect
