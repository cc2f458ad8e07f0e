#include "src/symmetric/heap/variables.h"

#include <fcntl.h>
#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <utility>

#include "src/base/output.h"
#include "src/os/memory.h"
#include "src/os/system_call.h"
#include "src/os/thread.h"
#include "src/policy/heap_link.h"
#include "src/symmetric/heap/segments.h"
#include "src/symmetric/transport/quiet_thread.h"

namespace symalloc::symmetric {
namespace {

// Never destroyed: a program may fork while it exits.
union Sharing {
  constexpr Sharing() : file() {}
  ~Sharing() {}  // NOLINT(modernize-use-equals-default): that would be a deleted one.

  os::SharedFile file;
};
constinit Sharing sharing;
constinit bool is_any_shared = false;  // Also if the file has since been closed.
constinit bool watches_forks = false;

size_t offset_of(uintptr_t address) { return address - static_data().begin; }

// A statically linked private heap keeps its state among the program's variables. That state must
// be copied at the very moment of a fork, with the blocks that it describes, so it stays private.
Range private_heap_state() {
  void* begin = nullptr;
  void* end = nullptr;
  symalloc_private_state(&begin, &end);
  return Range{address_of(begin), address_of(end)}.inner(os::page_size());
}

// Calls `visit(pages, zero_from)` for the runs of pages to share, for as long as it returns true.
template <typename Visit>
bool for_each_run(Visit visit) {
  const Range kept = private_heap_state();
  for (const auto& [home, addresses, zero_from] : segments()) {
    if (home != Home::kVariables) continue;
    for (const Range side : {Range{0, kept.begin}, Range{kept.end, SIZE_MAX}}) {
      const Range pages = addresses.outer(os::page_size()).overlap(side);
      if (!pages.empty() && !visit(pages, zero_from)) return false;
    }
  }
  return true;
}

// Leaves out the untouched pages of .bss, which in a Fortran program can be gigabytes.
bool copy_to_file(Range pages, uintptr_t zero_from) {
  constexpr uint64_t kPresentOrSwapped = uint64_t{3} << 62;
  const size_t page = os::page_size();
  const long page_map =
      os::system_call(SYS_openat, AT_FDCWD, "/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
  std::array<uint64_t, 512> entries{};
  bool copied = true;
  for (size_t index = 0; copied && index < pages.size() / page; ++index) {
    const uintptr_t address = pages.begin + index * page;
    if (index % entries.size() == 0 &&
        os::system_call(SYS_pread64, page_map, entries.data(), sizeof entries,
                        address / page * sizeof(uint64_t)) != sizeof entries) {
      entries.fill(kPresentOrSwapped);
    }
    if (address < zero_from || (entries[index % entries.size()] & kPresentOrSwapped) != 0) {
      copied = sharing.file.write(offset_of(address), address, page);
    }
  }
  if (page_map >= 0) os::system_call(SYS_close, page_map);
  return copied;
}

// The copy is made before the fork: one made in the child would hold the parent's later writes.
// It covers the lazily bound GOT and libc's copy-relocated variables, which share these pages.
thread_local uintptr_t snapshot = 0;

void take_snapshot() {
  if (!is_any_shared) return;
  snapshot = os::map(static_data_bytes());
  // Reading the file skips its holes, where reading the memory would fill them.
  if (snapshot == 0 ||
      (sharing.file.is_open() && sharing.file.read(0, snapshot, static_data_bytes()))) {
    return;
  }
  for_each_run([](Range pages, uintptr_t /*zero_from*/) {
    std::copy_n(pointer_to<char>(pages.begin), pages.size(),
                pointer_to<char>(snapshot + offset_of(pages.begin)));
    return true;
  });
}

void drop_snapshot() {
  if (snapshot != 0) (void)os::unmap(std::exchange(snapshot, 0), static_data_bytes());
}

void adopt_snapshot() {
  if (!std::exchange(is_any_shared, false)) return;
  const auto adopt = [](Range pages, uintptr_t /*zero_from*/) {
    return os::move_mapping(snapshot + offset_of(pages.begin), pages.begin, pages.size());
  };
  if (snapshot == 0 || !for_each_run(adopt)) {
    Message() << "fork: no memory for the child's copy of the global variables";
    _exit(127);
  }
  drop_snapshot();
  sharing.file = {};
}

}  // namespace

// The file is closed at first, in a child of fork, and if the program has closed all descriptors.
void share_variables_if_safe() {
  if (static_data().empty() || sharing.file.is_open() || !os::is_only_thread()) return;
  if (!std::exchange(watches_forks, true)) {
    pthread_atfork(take_snapshot, drop_snapshot, adopt_snapshot);
  }
  const transport::BlockedSignals no_handler_writes_meanwhile;
  // Pages of a lost file may hold data without being present in this process.
  const bool trusts_page_map = !is_any_shared;
  sharing.file = os::SharedFile::create("symalloc-static");
  const auto move = [=](Range pages, uintptr_t zero_from) {
    const bool is_moved = copy_to_file(pages, trusts_page_map ? zero_from : pages.end) &&
                          sharing.file.map_over(pages.begin, offset_of(pages.begin), pages.size());
    is_any_shared |= is_moved;
    return is_moved;
  };
  if (!sharing.file.resize(static_data_bytes()) || !for_each_run(move)) sharing.file = {};
}

const os::SharedFile& variables_file() { return sharing.file; }

}  // namespace symalloc::symmetric
