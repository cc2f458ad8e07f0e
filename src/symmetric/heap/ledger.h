// Checked mode's account of the blocks. All PEs have the same ones, so each holds its own puts,
// gets and atomics against its own account, whichever PE they are for.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <optional>
#include <shared_mutex>
#include <string>

#include "src/symmetric/heap/call_stack.h"
#include "src/symmetric/heap/parameter.h"
#include "src/symmetric/heap/range.h"

namespace symalloc::symmetric {

// Any thread may call.
class Ledger {
 public:
  // After each block, so that a step too far does not land in the next: a row of a small matrix.
  static constexpr size_t kGuardBytes = 256;

  Ledger(Range heap, int own_pe) : heap_(heap), own_pe_(own_pe) {}

  // A resize makes the block anew. A freed block is remembered until it is forgotten.
  void note_made(const char* routine, uintptr_t block, size_t size);
  void note_freed(const char* routine, uintptr_t block);
  void forget(uintptr_t block);

  // Whether the address is for check() to judge.
  bool covers(uintptr_t address) const {
    return address >= heap_.begin - kGuardBytes && address < heap_.end;
  }
  // Ends the job unless the bytes are within one live block.
  void check(Parameter parameter, uintptr_t address, size_t bytes, int pe) const;

  // These two print, and return.
  void report_bad_block(const char* routine, uintptr_t address, const char* fault) const;
  void report_live_blocks(const char* routine) const;

 private:
  struct Event {
    const char* routine;
    CallStack stack;
  };
  struct Entry {
    size_t size;
    Event made;
    std::optional<Event> freed{};
  };
  using Entries = std::map<uintptr_t, Entry>;

  Entries::const_iterator nearest(uintptr_t address) const;
  static std::string name(const Entries::value_type& block);
  static std::string history(const Entry& entry);

  Range heap_;
  int own_pe_;
  mutable std::shared_mutex mutex_;
  Entries entries_;
};

}  // namespace symalloc::symmetric
