#include "src/os/memory_headroom.h"

#include <fcntl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>

#include "src/base/bits.h"
#include "src/base/saved_errno.h"

namespace symalloc::os {
namespace {

// cgroup v1 spells "no limit" as the largest whole number of pages below 2^63.
constexpr uint64_t kUnlimited = uint64_t{1} << 62;

// A path on the stack. One that does not fit is cut short, and then names no file of ours.
class Path {
 public:
  Path& operator<<(std::string_view text) {
    for (const char character : text) {
      if (length_ + 1 < text_.size()) text_[length_++] = character;
    }
    text_[length_] = '\0';
    return *this;
  }
  void truncate(size_t length) { text_[length_ = length] = '\0'; }
  std::string_view view() const { return {text_.data(), length_}; }

  // Raw system calls, here and below: libc's open, read and close are cancellation points.
  long open(std::string_view file) {
    const size_t length = length_;
    *this << file;
    const long descriptor = syscall(SYS_openat, AT_FDCWD, text_.data(), O_RDONLY | O_CLOEXEC);
    truncate(length);
    return descriptor;
  }

 private:
  std::array<char, 512> text_{};
  size_t length_ = 0;
};

template <typename Visitor>
void for_each_line(Path& folder, std::string_view file, Visitor visit) {
  const long descriptor = folder.open(file);
  if (descriptor < 0) return;
  std::array<char, 512> buffer{};
  size_t held = 0;
  for (;;) {
    const long count = syscall(SYS_read, descriptor, buffer.data() + held, buffer.size() - held);
    if (count < 0 && errno == EINTR) continue;
    if (count <= 0) break;
    std::string_view rest(buffer.data(), held + static_cast<size_t>(count));
    for (size_t end = rest.find('\n'); end != std::string_view::npos; end = rest.find('\n')) {
      visit(std::string_view(rest.data(), end));
      rest.remove_prefix(end + 1);
    }
    held = rest.size() == buffer.size() ? 0 : rest.size();
    std::copy_n(rest.data(), held, buffer.data());
  }
  syscall(SYS_close, descriptor);
}

// The number that follows `key` at the start of `line`.
std::optional<uint64_t> number_after(std::string_view key, std::string_view line) {
  if (!line.starts_with(key)) return std::nullopt;
  line.remove_prefix(key.size());
  std::optional<uint64_t> number;
  for (const char character : line) {
    if (character == ' ' && !number) continue;
    if (character < '0' || character > '9') break;
    number = number.value_or(0) * 10 + static_cast<uint64_t>(character - '0');
  }
  return number;
}

std::optional<uint64_t> read_number(Path& folder, std::string_view file,
                                    std::string_view key = "") {
  std::optional<uint64_t> number;
  for_each_line(folder, file, [&](std::string_view line) {
    if (!number) number = number_after(key, line);
  });
  return number;
}

struct CgroupFiles {
  const char* mount;
  const char* limit;
  const char* usage;
  std::array<const char*, 2> file_cache;  // Keys of memory.stat. They leave out shared memory.
};

constexpr CgroupFiles kVersion1{"/sys/fs/cgroup/memory",
                                "/memory.limit_in_bytes",
                                "/memory.usage_in_bytes",
                                {"total_active_file ", "total_inactive_file "}};
constexpr CgroupFiles kVersion2{
    "/sys/fs/cgroup", "/memory.max", "/memory.current", {"active_file ", "inactive_file "}};

std::optional<CgroupHeadroom> headroom_of(Path& group, const CgroupFiles& files) {
  const uint64_t limit = read_number(group, files.limit).value_or(kUnlimited);
  if (limit >= kUnlimited) return std::nullopt;
  uint64_t used = read_number(group, files.usage).value_or(0);
  for_each_line(group, "/memory.stat", [&](std::string_view line) {
    for (const char* key : files.file_cache) {
      used = subtract_or_zero(used, number_after(key, line).value_or(0));
    }
  });
  return CgroupHeadroom{limit, subtract_or_zero(limit, used)};
}

}  // namespace

std::optional<uint64_t> available_memory(std::string_view root) {
  const SavedErrno saved_errno;
  Path path;
  const std::optional<uint64_t> kib = read_number(path << root, "/proc/meminfo", "MemAvailable:");
  if (!kib) return std::nullopt;
  return *kib * kKiB;
}

std::optional<CgroupHeadroom> cgroup_headroom(std::string_view root) {
  const SavedErrno saved_errno;
  Path group;
  const CgroupFiles* files = nullptr;
  size_t mount_length = 0;
  // A line is "id:controllers:path". Where both versions are mounted, a memory line of v1 wins.
  for_each_line(group << root, "/proc/self/cgroup", [&](std::string_view line) {
    const size_t memory = std::min(line.find(":memory:"), line.find(",memory:"));
    const bool is_version1 = memory != std::string_view::npos;
    if (files == &kVersion1 || !(is_version1 || line.starts_with("0::"))) return;
    files = is_version1 ? &kVersion1 : &kVersion2;
    line.remove_prefix(std::min(line.find('/'), line.size()));
    group.truncate(0);
    mount_length = (group << root << files->mount).view().size();
    if (line != "/") group << line;
  });
  if (files == nullptr) return std::nullopt;

  // A container may see its own group at the mount point, under a path that does not exist there.
  // Walking up finds that too.
  std::optional<CgroupHeadroom> tightest;
  for (;;) {
    const std::optional<CgroupHeadroom> level = headroom_of(group, *files);
    if (level && (!tightest || level->headroom < tightest->headroom)) tightest = level;
    if (group.view().size() <= mount_length) return tightest;
    group.truncate(group.view().rfind('/'));
  }
}

}  // namespace symalloc::os
