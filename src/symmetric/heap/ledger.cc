#include "src/symmetric/heap/ledger.h"

#include <algorithm>
#include <iterator>
#include <mutex>
#include <sstream>
#include <vector>

#include "src/base/output.h"
#include "src/symmetric/transport/fatal.h"

namespace symalloc::symmetric {
namespace {

// Each takes some runs of addr2line.
constexpr size_t kMostStacksListed = 50;

std::string counted(size_t count, const char* noun) {
  return std::to_string(count) + ' ' + noun + (count == 1 ? "" : "s");
}

}  // namespace

void Ledger::note_made(const char* routine, uintptr_t block, size_t size) {
  const Entry entry{size, {routine, CallStack::capture()}};
  const std::lock_guard guard(mutex_);
  entries_.insert_or_assign(block, entry);
}

void Ledger::note_freed(const char* routine, uintptr_t block) {
  const Event event{routine, CallStack::capture()};
  const std::lock_guard guard(mutex_);
  entries_.at(block).freed = event;
}

void Ledger::forget(uintptr_t block) {
  const std::lock_guard guard(mutex_);
  entries_.erase(block);
}

void Ledger::check(Parameter parameter, uintptr_t address, size_t bytes, int pe) const {
  const std::shared_lock guard(mutex_);
  const auto block = nearest(address);
  const auto fail = [&](const char* kind, const std::string& where) {
    transport::fatal(kind, ": ", parameter.routine, " on PE ", own_pe_, ": ", parameter.name, " (",
                     pointer_to(address), ") is ", counted(bytes, "byte"), " of PE ", pe, where);
  };
  if (block == entries_.end()) return fail("stray access", ", in no block");
  const auto& [begin, entry] = *block;
  const size_t offset = address - begin;
  const bool is_within = offset < entry.size && bytes <= entry.size - offset;
  if (is_within && !entry.freed) return;
  const char* const side = address < begin ? "underrun" : "overrun";
  fail(entry.freed ? "use after free" : side, ", at offset " +
                                                  std::to_string(static_cast<ptrdiff_t>(offset)) +
                                                  " of " + name(*block) + history(entry));
}

void Ledger::report_bad_block(const char* routine, uintptr_t address, const char* fault) const {
  const std::shared_lock guard(mutex_);
  const auto block = nearest(address);
  const bool is_near = covers(address) && block != entries_.end();
  Message() << routine << " on PE " << own_pe_ << ": " << pointer_to(address) << ": " << fault
            << (is_near ? "; the nearest is " + name(*block) + history(block->second) : "");
}

// Those of one call stack together, and the largest first.
void Ledger::report_live_blocks(const char* routine) const {
  struct Site {
    const Entries::value_type* first = nullptr;
    size_t count = 0;
    size_t bytes = 0;
  };
  const std::shared_lock guard(mutex_);
  std::map<CallStack, Site> by_stack;
  Site all;
  for (const auto& block : entries_) {
    if (block.second.freed) continue;
    for (Site* const site : {&all, &by_stack[block.second.made.stack]}) {
      if (site->count++ == 0) site->first = &block;
      site->bytes += block.second.size;
    }
  }
  if (all.count == 0) return;
  std::vector<Site> sites;
  sites.reserve(by_stack.size());
  for (const auto& [stack, site] : by_stack) sites.push_back(site);
  std::stable_sort(sites.begin(), sites.end(),
                   [](const Site& left, const Site& right) { return left.bytes > right.bytes; });

  Message() << "still live at " << routine << ": " << counted(all.count, "symmetric block")
            << " of " << counted(all.bytes, "byte") << " on each PE";
  for (size_t index = 0; index < std::min(sites.size(), kMostStacksListed); ++index) {
    const auto& [first, count, bytes] = sites[index];
    const std::string others =
        " and " + std::to_string(count - 1) + " more, " + counted(bytes, "byte") + " in all";
    Message() << name(*first) << (count > 1 ? others : "") << history(first->second);
  }
  if (sites.size() > kMostStacksListed) {
    Message() << "and those of " << counted(sites.size() - kMostStacksListed, "other call stack");
  }
}

// The block that holds the address, or else the closer of the two around it.
Ledger::Entries::const_iterator Ledger::nearest(uintptr_t address) const {
  const auto above = entries_.upper_bound(address);
  if (above == entries_.begin()) return above;
  const auto below = std::prev(above);
  const size_t beyond = subtract_or_zero(address, below->first + below->second.size);
  return above != entries_.end() && above->first - address < beyond ? above : below;
}

std::string Ledger::name(const Entries::value_type& block) {
  std::ostringstream text;
  text << "block " << pointer_to(block.first) << " of " << counted(block.second.size, "byte");
  return text.str();
}

std::string Ledger::history(const Entry& entry) {
  const auto tell = [](const char* verb, const Event& event) {
    return std::string("\n  ") + verb + " by " + event.routine + " in" + event.stack.describe();
  };
  return tell("made", entry.made) + (entry.freed ? tell("freed", *entry.freed) : "");
}

}  // namespace symalloc::symmetric
