#include "src/inspect/page_reader.h"

#include <fcntl.h>
#include <sys/uio.h>

#include <cerrno>

#include "src/os/memory.h"
#include "src/os/system_call.h"
#include "src/os/text_file.h"

namespace symalloc::inspect {

using os::system_call;

PageReader::PageReader()
    : page_map_(os::Path("/proc/thread-self/").open("pagemap", O_RDONLY)),
      own_id_(system_call(SYS_gettid)) {}

PageReader::~PageReader() { system_call(SYS_close, page_map_); }

bool PageReader::may_be_written(uintptr_t address, bool is_shared) {
  constexpr uint64_t kPresentOrSwapped = uint64_t{3} << 62;
  constexpr uint64_t kIsTheFilesOwn = uint64_t{1} << 61;  // And no private copy.
  const size_t page = address / os::page_size();
  if (const size_t first = align_down(page, entries_.size()); first != first_page_) {
    first_page_ = first;
    entries_.fill(kPresentOrSwapped);
    system_call(SYS_pread64, page_map_, entries_.data(), sizeof entries_, first * sizeof(uint64_t));
  }
  const uint64_t entry = entries_[page % entries_.size()];
  if ((entry & kPresentOrSwapped) != 0) return is_shared || (entry & kIsTheFilesOwn) == 0;
  // It may have been written through the file, or through another mapping.
  uint8_t resident = 0;
  return is_shared && os::find_resident_pages(page * os::page_size(), os::page_size(), &resident) &&
         (resident & 1) != 0;
}

std::span<const uintptr_t> PageReader::read(uintptr_t begin, uintptr_t end) {
  begin = align_up(begin, sizeof(uintptr_t));
  const size_t words = subtract_or_zero(end, begin) / sizeof(uintptr_t);
  SYMALLOC_ASSERT(words <= copy_.size());
  const iovec to{copy_.data(), words * sizeof(uintptr_t)};
  const iovec from{pointer_to(begin), to.iov_len};
  const long bytes = system_call(SYS_process_vm_readv, own_id_, &to, 1, &from, 1, 0);
  if (bytes == -ENOSYS || bytes == -EPERM) return {pointer_to<uintptr_t>(begin), words};
  return {copy_.data(), bytes < 0 ? 0 : words};
}

}  // namespace symalloc::inspect
