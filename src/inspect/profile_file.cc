#include "src/inspect/profile_file.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <optional>
#include <string_view>

#include "src/base/output.h"
#include "src/base/parse.h"
#include "src/inspect/error_stream.h"
#include "src/inspect/mapped.h"
#include "src/inspect/profile_mappings.h"
#include "src/inspect/profiler.h"

namespace symalloc::inspect::profile_file {
namespace {

// Its value is "PID:PATH". It is no setting, so its name does not begin like one.
constexpr const char* kMark = "_SYMALLOC_PROFILE_OWNER";

struct Claim {
  std::array<char, PATH_MAX> path;
  std::array<char, PATH_MAX + 64> mark;
  std::array<char, 24> rank_suffix;
  pid_t owner;  // 0 if it is another PE.
};
constinit Claim* the_claim = nullptr;

std::optional<uint64_t> mpi_rank() {
  for (const char* name : {"OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK", "SLURM_PROCID"}) {
    if (const char* text = secure_getenv(name)) return parse_count(text);
  }
  return std::nullopt;
}

// Adopts an ancestor's claim, unless that was to another file.
bool inherit(Claim& claim, std::string_view file) {
  const char* mark = secure_getenv(kMark);
  std::string_view path = mark == nullptr ? "" : mark;
  const size_t colon = path.find(':');
  if (colon == std::string_view::npos) return false;
  path.remove_prefix(colon + 1);
  if (!path.ends_with(file) || path.size() >= claim.path.size()) return false;
  const size_t folder_length = path.size() - file.size();
  if (folder_length != 0 && (file.front() == '/' || path[folder_length - 1] != '/')) return false;
  std::copy(path.begin(), path.end(), claim.path.begin());
  claim.owner = static_cast<pid_t>(parse_count({mark, colon}).value_or(0));
  return true;
}

int make_absolute(Claim& claim, const char* file) {
  size_t length = 0;
  if (*file != '/') {
    if (getcwd(claim.path.data(), claim.path.size() - 1) == nullptr) return errno;
    length = std::strlen(claim.path.data());
    claim.path[length++] = '/';
  }
  if (length + std::strlen(file) >= claim.path.size()) return ENAMETOOLONG;
  std::copy_n(file, std::strlen(file), &claim.path[length]);
  return 0;
}

// Not putenv: bash has its own, which does not work before its main has run.
int add_to_environment(char* assignment) {
  size_t count = 0;
  while (environ[count] != nullptr) ++count;
  auto* entries =
      pointer_to<char*>(os::map(align_up((count + 2) * sizeof(char*), os::page_size())));
  if (entries == nullptr) return ENOMEM;
  *std::remove_copy_if(environ, environ + count, entries, [](std::string_view entry) {
    return entry.starts_with(kMark);
  }) = assignment;
  environ = entries;
  return 0;
}

}  // namespace

int claim(const char* file) {
  auto* claim = map_zeroed<Claim>();
  if (claim == nullptr) return ENOMEM;
  const std::optional<uint64_t> rank = mpi_rank();
  if (rank) std::snprintf(claim->rank_suffix.data(), claim->rank_suffix.size(), ".pe%lu", *rank);
  if (!inherit(*claim, file)) {
    if (const int error = make_absolute(*claim, file)) return error;
    claim->owner = rank.value_or(0) == 0 ? getpid() : 0;
    std::snprintf(claim->mark.data(), claim->mark.size(), "%s=%d:%s", kMark, claim->owner,
                  claim->path.data());
    if (const int error = add_to_environment(claim->mark.data())) return error;
  }
  the_claim = claim;
  return 0;
}

bool is_claimed() { return the_claim != nullptr; }

int write(const char* path, Moment moment) {
  const int file = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666);
  if (file < 0) return errno;
  Output output(file);
  profiler::write_samples(output, moment);
  const int maps = open("/proc/self/maps", O_RDONLY | O_CLOEXEC);
  write_mappings(output, maps);
  if (maps >= 0) close(maps);
  const bool is_written = output.flush();
  return close(file) == 0 && is_written ? 0 : EIO;
}

int write_claimed(Moment moment) {
  const Claim& claim = *the_claim;
  std::array<char, PATH_MAX + 64> suffixed{};
  std::snprintf(suffixed.data(), suffixed.size(), "%s%s.%d", claim.path.data(),
                claim.rank_suffix.data(), getpid());
  const char* path = claim.owner == getpid() ? claim.path.data() : suffixed.data();
  const int error = write(path, moment);
  if (error != 0) {
    Output(original_error_stream())
        << "symalloc: cannot write the profile to " << path << ": " << std::strerror(error) << '\n';
  }
  return error;
}

}  // namespace symalloc::inspect::profile_file
