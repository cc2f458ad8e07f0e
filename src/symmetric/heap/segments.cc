#include "src/symmetric/heap/segments.h"

#include <link.h>

#include <array>

#include "src/os/memory.h"

namespace symalloc::symmetric {
namespace {

struct Executable {
  std::array<Segment, 64> segments{};  // Linkers make fewer than ten.
  size_t count = 0;
  Range static_data;

  void add(Home home, Range addresses, uintptr_t zero_from) {
    if (addresses.empty() || count == segments.size()) return;
    if (home == Home::kVariables) {
      if (static_data.empty()) static_data.begin = align_down(addresses.begin, os::page_size());
      static_data.end = addresses.end;
    }
    segments[count++] = {home, addresses, zero_from};
  }
};

int read_program_headers(dl_phdr_info* info, size_t /*size*/, void* result) {
  auto& executable = *static_cast<Executable*>(result);
  const std::span headers(info->dlpi_phdr, info->dlpi_phnum);
  const auto extent = [info](const ElfW(Phdr) & header) {
    const uintptr_t begin = info->dlpi_addr + header.p_vaddr;
    return Range{begin, begin + header.p_memsz};
  };
  Range relocated;
  for (const auto& header : headers) {
    if (header.p_type == PT_GNU_RELRO) relocated = extent(header);
  }
  for (const auto& header : headers) {
    if (header.p_type != PT_LOAD) continue;
    const Range all = extent(header);
    const uintptr_t zero_from = align_up(all.begin + header.p_filesz, os::page_size());
    if ((header.p_flags & PF_W) == 0) {
      executable.add(Home::kConstants, all, zero_from);
      continue;
    }
    executable.add(Home::kVariables, all.overlap({0, relocated.begin}), zero_from);
    executable.add(Home::kRelocated, all.overlap(relocated), zero_from);
    executable.add(Home::kVariables, all.overlap({relocated.end, SIZE_MAX}), zero_from);
  }
  return 1;  // The executable comes first.
}

// The library's constructor makes the first call.
const Executable& executable() {
  static constinit Executable instance;
  if (instance.count == 0) dl_iterate_phdr(read_program_headers, &instance);
  return instance;
}

}  // namespace

std::span<const Segment> segments() { return {executable().segments.data(), executable().count}; }

const Segment* find_segment(uintptr_t address, size_t bytes) {
  for (const Segment& segment : segments()) {
    const auto [begin, end] = segment.addresses;
    if (address >= begin && address < end && bytes <= end - address) return &segment;
  }
  return nullptr;
}

Range static_data() { return executable().static_data; }

size_t static_data_bytes() { return static_data().outer(os::page_size()).size(); }

int64_t layout_digest(Home home) {
  uint64_t digest = 0;
  for (const Segment& segment : segments()) {
    if (segment.home != home) continue;
    digest = mix(digest, segment.addresses.end - static_data().begin);
    digest = mix(digest, segment.addresses.outer(os::page_size()).size());
  }
  return static_cast<int64_t>(digest >> 1);
}

}  // namespace symalloc::symmetric
