#include "src/inspect/leaks.h"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <tuple>

#include "src/base/output.h"
#include "src/base/settings.h"
#include "src/inspect/checker.h"
#include "src/inspect/error_stream.h"
#include "src/inspect/leak_search.h"
#include "src/inspect/mapped.h"
#include "src/inspect/traces.h"
#include "src/os/loaded_symbol.h"
#include "src/os/symbolizer.h"

namespace symalloc::inspect::leaks {
namespace {

struct Start {
  std::array<char, PATH_MAX> log;  // A copy, as servers overwrite their environment.
  const void* libc_exit;  // Found in advance: the child of a fork may never get the loader's lock.
  pthread_key_t key;
  bool has_key;
};
constinit Start* started = nullptr;

// A program has no second thread yet, and seldom any such block.
constinit std::array<const void*, 32> early_blocks{};
constinit size_t early_block_count = 0;

SYMALLOC_THREAD_LOCAL bool is_thread_noted = false;

// libc keeps the stack of a thread that has ended, and what it last pointed to would seem in use.
void wipe_stack(void* /*unused*/) {
  std::array<char, 6 * kKiB> below{};
  asm volatile("" : : "r"(below.data()) : "memory");
}

// The blocks from one site.
struct Leak {
  bool is_indirect;
  SiteId made;
  size_t bytes;
  size_t blocks;
};

Output& operator<<(Output& output, const Leak& leak) {
  return output << leak.bytes << (leak.bytes == 1 ? " byte in " : " bytes in ") << leak.blocks
                << (leak.blocks == 1 ? " block" : " blocks");
}

// Those that nothing at all points to come first, and then the largest.
void sum_by_site(std::span<LeakSearch::Block> blocks, os::MappedArray<Leak>& leaks) {
  const auto key = [](const LeakSearch::Block& block) { return std::tie(block.mark, block.made); };
  std::sort(blocks.begin(), blocks.end(),
            [&](const auto& left, const auto& right) { return key(left) < key(right); });
  for (size_t index = 0; index < blocks.size(); ++index) {
    const LeakSearch::Block& block = blocks[index];
    if (index == 0 || key(block) != key(blocks[index - 1]))
      leaks.add({block.mark == LeakSearch::Mark::kIndirect, block.made, 0, 0});
    leaks.end()[-1].bytes += block.size;
    leaks.end()[-1].blocks += 1;
  }
  std::sort(leaks.begin(), leaks.end(), [](const Leak& left, const Leak& right) {
    return std::tie(left.is_indirect, right.bytes, left.made) <
           std::tie(right.is_indirect, left.bytes, right.made);
  });
}

void write_leaks(Output& output, std::span<LeakSearch::Block> blocks) {
  Leak all{false, 0, 0, blocks.size()};
  for (const LeakSearch::Block& block : blocks) all.bytes += block.size;
  output << "symalloc: process " << getpid() << " (" << program_invocation_short_name
         << ") has leaked " << all << '\n';
  os::MappedArray<Leak> leaks(blocks.size());
  if (!leaks.has_memory()) return;
  sum_by_site(blocks, leaks);
  os::Symbolizer symbolizer(leaks.size() * traces::kDepth);
  for (const Leak& leak : leaks) symbolizer.add(traces::stack_of(leak.made));
  symbolizer.look_up();
  for (const Leak& leak : leaks) {
    output << "  " << leak << (leak.is_indirect ? ", held only by leaked ones" : "") << ", made in";
    symbolizer.write(output, traces::stack_of(leak.made));
    output << '\n';
  }
}

bool append_to_log(char verdict) {
  const int log = open(started->log.data(), O_WRONLY | O_APPEND | O_NOFOLLOW | O_CLOEXEC);
  const bool is_written = log >= 0 && write(log, &verdict, 1) == 1;
  if (log >= 0) close(log);
  return is_written;
}

// What lies below the caller of exit is dead, and holds stale pointers between the live words.
SYMALLOC_ALWAYS_INLINE Unwinder::Waiting live_part_of_stack() {
  if (const auto waiting = traces::unwinder().caller_of(started->libc_exit)) return *waiting;
  __builtin_unwind_init();  // Puts the registers on the stack, above the next line's word.
  return {address_of(__builtin_alloca(sizeof(void*))), {}};
}

}  // namespace

bool start() {
  started = map_zeroed<Start>();
  if (started == nullptr) return false;
  const char* const log = find_variable(kLeakLogVariable);
  if (log != nullptr) std::strncpy(started->log.data(), log, started->log.size() - 1);
  started->libc_exit = os::find_loaded_symbol("exit", "gnu_get_libc_version");
  started->has_key = pthread_key_create(&started->key, wipe_stack) == 0;
  return true;
}

void* note_early_block(void* block) {
  if (early_block_count < early_blocks.size()) early_blocks[early_block_count++] = block;
  return block;
}

void note_thread() {
  if (is_thread_noted) return;
  is_thread_noted = true;
  if (started->has_key) pthread_setspecific(started->key, started);
}

void report() {
  const Unwinder::Waiting own = live_part_of_stack();
  Output output(original_error_stream());
  LeakSearch search(checker::records(), own, std::span(early_blocks).first(early_block_count));
  if (const char* const obstacle = search.run()) {
    output << "symalloc: cannot search for leaks: " << obstacle << '\n';
    return;
  }
  const bool has_leaks = !search.leaked().empty();
  if (has_leaks) write_leaks(output, search.leaked());
  if (has_leaks && search.has_missed_threads())
    output << "symalloc: ptrace could not stop the other threads, so some of those may be in use\n";
  output.flush();
  if (append_to_log(has_leaks ? kHasLeaks : kHasNoLeaks) || !has_leaks) return;
#ifdef __GLIBC__
  std::exit(kStatusOfLeaks);  // It goes on where the first call is. fflush would wait for readers.
#else
  std::fflush(nullptr);
  _exit(kStatusOfLeaks);
#endif
}

}  // namespace symalloc::inspect::leaks
