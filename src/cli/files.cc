#include "src/cli/files.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <array>
#include <system_error>

#include "src/base/bits.h"

namespace symalloc::cli {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void cannot(const char* verb, const fs::path& file, int error) {
  throw std::system_error(error, std::generic_category(),
                          std::string("cannot ") + verb + " " + file.string());
}

// These two return 0 or an error number.

int write_and_close(int descriptor, std::string_view content) {
  if (descriptor < 0) return errno;
  ssize_t count = 0;
  while (!content.empty() && (count = write(descriptor, content.data(), content.size())) > 0)
    content.remove_prefix(static_cast<size_t>(count));
  // Some file systems tell of a full disk only then. A pipe cannot be synchronised.
  const int error = count < 0 || (fsync(descriptor) != 0 && errno != EINVAL) ? errno : 0;
  close(descriptor);
  return error;
}

int replace(const fs::path& file, const std::string& content) {
  const fs::path draft = file.parent_path() / (".symalloc-" + std::to_string(getpid()));
  const int descriptor = open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
  if (struct stat old{}; stat(file.c_str(), &old) == 0 && descriptor >= 0)
    fchmod(descriptor, old.st_mode);
  int error = write_and_close(descriptor, content);
  if (error == 0 && rename(draft.c_str(), file.c_str()) != 0) error = errno;
  if (error != 0 && descriptor >= 0) unlink(draft.c_str());
  return error;
}

}  // namespace

std::string read_file(const fs::path& file) {
  const int descriptor = open(file.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) cannot("read", file, errno);
  std::string content;
  std::array<char, 16 * kKiB> piece{};
  ssize_t count = 0;
  while (content.size() < kGiB && (count = read(descriptor, piece.data(), piece.size())) > 0)
    content.append(piece.data(), static_cast<size_t>(count));
  const int error = count < 0 ? errno : EFBIG;
  close(descriptor);
  if (count != 0) cannot("read", file, error);
  return content;
}

void require_writable(const fs::path& file) {
  std::error_code error;
  if (fs::is_directory(file, error)) cannot("write", file, EISDIR);
  const fs::path target = fs::exists(file, error) ? file : fs::absolute(file).parent_path() / ".";
  if (access(target.c_str(), W_OK) != 0) cannot("write", file, errno);
}

void write_file(const fs::path& file, const std::string& content) {
  std::error_code ignored;
  // /dev/stdout may lead to a file that the shell has open.
  const bool is_stream = file.parent_path() == "/dev" || file.parent_path().filename() == "fd";
  int error = EPERM;
  if (!fs::exists(fs::symlink_status(file, ignored))) {
    error = replace(file, content);
  } else if (fs::is_regular_file(file, ignored) && !is_stream) {
    error = replace(fs::canonical(file), content);
  }
  if (error == EPERM || error == EACCES || error == EROFS || error == EBUSY) {
    const int flags = O_WRONLY | O_CREAT | O_CLOEXEC | (is_stream ? O_APPEND : O_TRUNC);
    error = write_and_close(open(file.c_str(), flags, 0666), content);
  }
  if (error != 0) cannot("write", file, error);
}

fs::path make_temporary_file(const std::string& suffix) {
  std::string name = fs::absolute(fs::temp_directory_path() / ("symalloc-XXXXXX" + suffix));
  const int descriptor = mkstemps(name.data(), static_cast<int>(suffix.size()));
  if (descriptor < 0) cannot("write", name, errno);
  close(descriptor);
  return name;
}

}  // namespace symalloc::cli
