#include "src/symmetric/heap/static_data.h"

#include <fcntl.h>
#include <link.h>
#include <pthread.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <span>
#include <vector>

#include "src/base/output.h"
#include "src/os/memory.h"
#include "src/symmetric/transport/quiet_thread.h"

// Null unless our private heap is in the process.
extern "C" __attribute__((weak, visibility("default"))) void symalloc_private_state(void** begin,
                                                                                    void** end);

namespace symalloc::symmetric {
namespace {

// A run of pages to share. Those from `zero_from` on are .bss, and so zero until touched.
struct Piece {
  Range pages;
  uintptr_t zero_from;
};

struct Executable {
  Range variables;
  std::vector<Piece> pieces;
  std::vector<Range> constants;
  os::SharedFile file;
  bool is_shared = false;

  size_t offset_of(uintptr_t address) const { return address - variables.begin; }
  size_t file_bytes() const { return align_up(variables.size(), os::page_size()); }
};

// A statically linked private heap keeps its state among the program's variables. That state must
// be copied at the very moment of a fork, with the blocks that it describes, so it stays private.
Range private_heap_state() {
  void* begin = nullptr;
  void* end = nullptr;
  if (symalloc_private_state != nullptr) symalloc_private_state(&begin, &end);
  const Range pages = Range{address_of(begin), address_of(end)}.inner(os::page_size());
  return pages.empty() ? Range{} : pages;
}

int read_segments(dl_phdr_info* info, size_t /*size*/, void* result) {
  auto& executable = *static_cast<Executable*>(result);
  const size_t page = os::page_size();
  const std::span headers(info->dlpi_phdr, info->dlpi_phnum);
  const auto extent = [info](const ElfW(Phdr) & header) {
    const uintptr_t begin = info->dlpi_addr + header.p_vaddr;
    return Range{begin, begin + header.p_memsz};
  };
  Range read_only_after_relocation;
  for (const auto& header : headers) {
    if (header.p_type == PT_GNU_RELRO) read_only_after_relocation = extent(header);
  }
  const Range kept = private_heap_state();
  for (const auto& header : headers) {
    if (header.p_type != PT_LOAD) continue;
    Range bytes = extent(header);
    if ((header.p_flags & PF_W) == 0) {
      executable.constants.push_back(bytes);
      continue;
    }
    const uintptr_t zero_from = align_up(bytes.begin + header.p_filesz, page);
    if (!bytes.overlap(read_only_after_relocation).empty()) {
      bytes.begin = read_only_after_relocation.end;
    }
    if (bytes.empty()) continue;
    const Range pages = bytes.outer(page);
    for (const Range side : {Range{0, kept.begin}, Range{kept.end, SIZE_MAX}}) {
      if (!pages.overlap(side).empty())
        executable.pieces.push_back({pages.overlap(side), zero_from});
    }
    if (executable.variables.empty()) executable.variables.begin = pages.begin;
    executable.variables.end = bytes.end;
  }
  return 1;  // The executable comes first.
}

// Never destroyed: a program may fork while it exits.
Executable& executable() {
  static Executable* const instance = [] {
    auto* const found = new Executable;
    dl_iterate_phdr(read_segments, found);
    return found;
  }();
  return *instance;
}

// Leaves out the untouched pages of .bss, which in a Fortran program can be gigabytes.
bool copy_to_file(const Executable& program, const Piece& piece) {
  constexpr uint64_t kPresentOrSwapped = uint64_t{3} << 62;
  const size_t page = os::page_size();
  const int page_map = open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC);
  std::array<uint64_t, 512> entries{};
  bool copied = true;
  for (size_t index = 0; copied && index < piece.pages.size() / page; ++index) {
    const uintptr_t address = piece.pages.begin + index * page;
    const auto position = static_cast<off_t>(address / page * sizeof(uint64_t));
    if (index % entries.size() == 0 &&
        pread(page_map, entries.data(), sizeof entries, position) != sizeof entries) {
      entries.fill(kPresentOrSwapped);
    }
    if (address < piece.zero_from || (entries[index % entries.size()] & kPresentOrSwapped) != 0) {
      copied = program.file.write(program.offset_of(address), address, page);
    }
  }
  if (page_map >= 0) close(page_map);
  return copied;
}

void share(Executable& program) {
  const transport::BlockedSignals no_handler_writes_meanwhile;
  program.file = os::SharedFile::create("symalloc-static");
  bool moved = program.file.resize(program.file_bytes());
  for (const Piece& piece : program.pieces) {
    const Range pages = piece.pages;
    moved = moved && copy_to_file(program, piece) &&
            program.file.map_over(pages.begin, program.offset_of(pages.begin), pages.size());
    program.is_shared |= moved;
  }
  if (!moved) program.file = {};
}

// The copy is made before the fork: one made in the child would hold the parent's later writes.
// It covers the lazily bound GOT and libc's copy-relocated variables, which share these pages.
// Handlers registered before ours run in the child while the pages are still shared, but they
// belong to libraries that loaded earlier, whose own variables are elsewhere.
thread_local uintptr_t snapshot = 0;

void take_snapshot() {
  const Executable& program = executable();
  if (!program.is_shared) return;
  snapshot = os::map(program.file_bytes());
  // Reading the file skips its holes, where reading the memory would fill them.
  if (snapshot == 0 ||
      (program.file.is_open() && program.file.read(0, snapshot, program.file_bytes())))
    return;
  for (const Piece& piece : program.pieces) {
    std::copy_n(pointer_to<char>(piece.pages.begin), piece.pages.size(),
                pointer_to<char>(snapshot + program.offset_of(piece.pages.begin)));
  }
}

void drop_snapshot() {
  if (snapshot != 0) (void)os::unmap(std::exchange(snapshot, 0), executable().file_bytes());
}

void adopt_snapshot() {
  Executable& program = executable();
  if (!std::exchange(program.is_shared, false)) return;
  for (const auto& [pages, zero_from] : program.pieces) {
    if (snapshot == 0 ||
        !os::move_mapping(snapshot + program.offset_of(pages.begin), pages.begin, pages.size())) {
      Message() << "fork: no memory for the child's copy of the global variables";
      _exit(127);
    }
  }
  drop_snapshot();
  program.file = {};
}

__attribute__((constructor)) void share_at_load() {
  share(executable());
  pthread_atfork(take_snapshot, drop_snapshot, adopt_snapshot);
}

}  // namespace

Range static_data() { return executable().variables; }

const os::SharedFile& static_data_file() {
  Executable& program = executable();
  // In a child of fork, or after the program closed all its descriptors.
  if (!program.file.is_open()) {
    // Pages of the lost file may hold data without being present in this process.
    for (Piece& piece : program.pieces) {
      if (program.is_shared) piece.zero_from = piece.pages.end;
    }
    share(program);
  }
  return program.file;
}

bool is_constant_data(Range addresses) {
  return std::ranges::any_of(executable().constants,
                             [addresses](Range segment) { return segment.contains(addresses); });
}

}  // namespace symalloc::symmetric
