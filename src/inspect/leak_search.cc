#include "src/inspect/leak_search.h"

#include <algorithm>
#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <string_view>

#include "src/inspect/page_reader.h"
#include "src/os/sandbox.h"
#include "src/os/system_call.h"
#include "src/os/text_file.h"

namespace symalloc::inspect {
namespace {

bool has(Run run, uintptr_t address) { return address - run.start < run.bytes; }

template <typename T>
Run run_of(std::span<T> items) {
  return {address_of(items.data()), items.size_bytes()};
}

}  // namespace

// A line of /proc/PID/maps.
struct LeakSearch::Mapping {
  explicit Mapping(std::string_view line) {
    start = std::strtoul(os::take_field(line, '-').data(), nullptr, 16);
    end = std::strtoul(os::take_field(line, ' ').data(), nullptr, 16);
    const std::string_view rights = os::take_field(line, ' ');
    const bool has_file = line.find('/') != std::string_view::npos;
    const bool is_kernels = line.find(" [v") != std::string_view::npos && !has_file;
    is_guard = rights.starts_with("---");
    is_shared = rights.ends_with('s');
    // The program may have protected its data after it wrote them.
    may_hold_pointers = !is_kernels && (rights.starts_with("rw") || rights == "r--p" ||
                                        (rights.starts_with('r') && !has_file));
    is_main_stack = line.ends_with(" [stack]");
  }

  uintptr_t start;
  uintptr_t end;
  bool may_hold_pointers;
  bool is_guard;
  bool is_shared;
  bool is_main_stack;
};

const char* LeakSearch::run() {
  const os::Permit permit;
  if (!permit) return "the process is in a sandbox";
  main_id_ = os::system_call(SYS_getpid);
  own_id_ = os::system_call(SYS_gettid);
  own_thread_data_ = address_of(&errno);
  stack_t signal_stack{};
  is_on_signal_stack_ =
      sigaltstack(nullptr, &signal_stack) == 0 && (signal_stack.ss_flags & SS_ONSTACK) != 0;
  const auto work = [](void* self) {
    auto& search = *static_cast<LeakSearch*>(self);
    search.obstacle_ = search.search();
  };
  return others_.stop_during(work, this) ? obstacle_ : "the search was killed";
}

const char* LeakSearch::search() {
  if (!list_blocks()) return "there is no memory";
  PageReader reader;
  scan(own_.registers);
  for (const OtherThreads::Thread& thread : others_.stopped()) {
    scan(thread.registers);
    scan(thread.vector_registers);
  }
  for (const void* block : early_blocks_)
    scan_range(reader, address_of(block), size_of_early_block(block));
  if (!scan_mappings(reader)) return "there is no /proc";
  scan_pending(reader);

  mark_ = Mark::kIndirect;
  for (Block& block : *blocks_) {
    if (block.mark != Mark::kUnseen) continue;
    origin_ = &block;
    pending_->add(&block);
    scan_pending(reader);
  }
  blocks_->end_at(std::remove_if(blocks_->begin(), blocks_->end(),
                                 [](const Block& block) { return block.mark >= Mark::kReached; }));
  return nullptr;
}

bool LeakSearch::list_blocks() {
  using enum GuardedBlock::State;
  size_t count = 0;
  records_.glance_at_each([&](const GuardedBlock& block) { count += block.state != kReleased; });
  if (others_.has_missed_any()) count += count / 2 + kKiB;
  records_.glance_at_each([&, &blocks = blocks_.emplace(count)](const GuardedBlock& block) {
    if (block.state == kReleased) return;
    const bool is_live = block.state == kLive || block.state == kResizing;
    blocks.add({block.start, block.size, block.made, is_live ? Mark::kUnseen : Mark::kFreed});
  });
  return blocks_->has_memory() && pending_.emplace(count).has_memory();
}

bool LeakSearch::scan_mappings(PageReader& reader) {
  os::Path folder("/proc/thread-self/");
  os::TextFile maps(folder, "maps");
  uintptr_t guard_end = 0;
  bool has_any = false;
  while (const auto line = maps.next_line()) {
    const Mapping mapping(*line);
    if (mapping.may_hold_pointers) scan_mapping(reader, mapping, mapping.start == guard_end);
    if (mapping.is_guard) guard_end = mapping.end;
    has_any = true;
  }
  return has_any;
}

// A thread's own stack is dead below its stack pointer. Elsewhere that may be a coroutine's.
uintptr_t LeakSearch::first_live_byte(const Mapping& mapping, bool has_guard) const {
  const Run whole{mapping.start, mapping.end - mapping.start};
  uintptr_t lowest = mapping.end;
  const auto note = [&](long id, uintptr_t stack_pointer, uintptr_t thread_data) {
    // libc puts a thread's own data at the top of its stack. The main thread's lie anywhere.
    const bool is_its_own =
        id == main_id_ ? mapping.is_main_stack
                       : has_guard && has(whole, thread_data) && stack_pointer < thread_data;
    if (has(whole, stack_pointer)) lowest = std::min(lowest, is_its_own ? stack_pointer : 0);
  };
  if (!is_on_signal_stack_) note(own_id_, own_.stack_pointer, own_thread_data_);
  for (const OtherThreads::Thread& thread : others_.stopped())
    note(thread.id, thread.first_live_byte(), thread.thread_pointer);
  return has(whole, lowest) ? lowest : mapping.start;
}

void LeakSearch::scan_mapping(PageReader& reader, const Mapping& mapping, bool has_guard) {
  for (uintptr_t start = first_live_byte(mapping, has_guard), end = 0; start < mapping.end;
       start = end) {
    end = align_up(start + 1, kPageSize);
    if (reader.may_be_written(start, mapping.is_shared) && !is_ours(end - kPageSize))
      scan(reader.read(start, end));
  }
}

// The heap's pages, and those of the allocator's data that may point into them.
bool LeakSearch::is_ours(uintptr_t page) const {
  const Block* const block = last_starting_by(page + kPageSize - 1);
  if (is_in_pool(page) || (block != nullptr && block->start + block->size > page) ||
      has(run_of(std::span(&process::state, 1)), page) || has(run_of(blocks_->all()), page) ||
      has(run_of(others_.stack()), page)) {
    return true;
  }
  for (Region& region : process::state.pool.page_map().regions()) {
    if (has({address_of(&region), Region::bytes_for(kRegionSize)}, page)) return true;
    if (region.described().bytes == 0) continue;
    for (const Run table : region.entries_for(region.described(), region.tables())) {
      if (page < table.end() && page + kPageSize > table.start) return true;
    }
  }
  return false;
}

void LeakSearch::scan_pending(PageReader& reader) {
  while (pending_->size() != 0) {
    const Block& block = *pending_->end()[-1];
    pending_->end_at(pending_->end() - 1);
    // The program may have protected a block that starts a page or has a whole one.
    if (block.size < kPageSize && !is_aligned(block.start, kPageSize) &&
        !others_.has_missed_any()) {
      scan({pointer_to<uintptr_t>(block.start), block.size / sizeof(uintptr_t)});
    } else {
      scan_range(reader, block.start, block.size);
    }
  }
}

void LeakSearch::scan_range(PageReader& reader, uintptr_t start, size_t bytes) {
  for (const uintptr_t end = start + bytes; start < end; start = align_up(start + 1, kPageSize)) {
    if (reader.may_be_written(start, false))
      scan(reader.read(start, std::min(end, align_up(start + 1, kPageSize))));
  }
}

void LeakSearch::scan(std::span<const uintptr_t> words) {
  for (const uintptr_t word : words) {
    Block* const block = last_starting_by(word);
    if (block == nullptr || block->mark != Mark::kUnseen || block == origin_) continue;
    // new[] of no elements gives the end of a block that holds only their count.
    const bool counts_end = block->size == 0 || block->size == sizeof(size_t);
    if (word - block->start >= block->size + (counts_end ? 1 : 0)) continue;
    block->mark = mark_;
    pending_->add(block);
  }
}

LeakSearch::Block* LeakSearch::last_starting_by(uintptr_t address) const {
  if (blocks_->size() == 0 || address < blocks_->begin()->start || address >= kImpossibleSize)
    return nullptr;
  return std::partition_point(blocks_->begin(), blocks_->end(),
                              [=](const Block& block) { return block.start <= address; }) -
         1;
}

}  // namespace symalloc::inspect
