#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <span>

#include "src/inspect/block_records.h"
#include "src/inspect/other_threads.h"
#include "src/inspect/unwinder.h"
#include "src/os/mapped_array.h"

namespace symalloc::inspect {

class PageReader;

// Marks what can be reached, as a conservative collector does. Any aligned word that points into a
// block keeps it. The roots are the threads' registers and all memory outside the heap, since
// programs keep pointers in mappings of their own.
class LeakSearch {
 public:
  enum class Mark : uint8_t { kUnseen, kIndirect, kReached, kFreed };
  struct Block {
    uintptr_t start;
    size_t size;
    SiteId made;
    Mark mark;
  };

  // `own` is what the calling thread still needs. The early blocks have no record, and are roots.
  LeakSearch(BlockRecords& records, const Unwinder::Waiting& own,
             std::span<const void* const> early_blocks)
      : records_(records), own_(own), early_blocks_(early_blocks) {}

  // Null, or what kept it from a result.
  const char* run();

  // Each is kUnseen, or kIndirect if another of them points to it.
  std::span<Block> leaked() const { return {blocks_->begin(), blocks_->size()}; }
  bool has_missed_threads() const { return others_.has_missed_any(); }

 private:
  struct Mapping;

  uintptr_t first_live_byte(const Mapping& mapping, bool has_guard) const;
  const char* search();
  bool list_blocks();
  bool scan_mappings(PageReader& reader);
  void scan_mapping(PageReader& reader, const Mapping& mapping, bool has_guard);
  bool is_ours(uintptr_t page) const;
  void scan_pending(PageReader& reader);
  void scan_range(PageReader& reader, uintptr_t start, size_t bytes);
  void scan(std::span<const uintptr_t> words);
  Block* last_starting_by(uintptr_t address) const;

  BlockRecords& records_;
  const Unwinder::Waiting& own_;
  const std::span<const void* const> early_blocks_;
  long main_id_ = 0;
  // Of the calling thread. A signal stack may lie above live frames.
  long own_id_ = 0;
  uintptr_t own_thread_data_ = 0;
  bool is_on_signal_stack_ = false;
  OtherThreads others_;
  std::optional<os::MappedArray<Block>> blocks_;    // By address.
  std::optional<os::MappedArray<Block*>> pending_;  // Marked, and yet to be scanned.
  Mark mark_ = Mark::kReached;                      // What a block gets when it is found.
  const Block* origin_ = nullptr;                   // Which a cycle must leave as it is.
  const char* obstacle_ = nullptr;
};

}  // namespace symalloc::inspect
