#include "src/cli/output_file.h"

#include <unistd.h>

#include <fstream>
#include <system_error>

namespace symalloc::cli {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void cannot_write(const fs::path& file, int error) {
  throw std::system_error(error, std::generic_category(), "cannot write " + file.string());
}

}  // namespace

void require_writable(const fs::path& file) {
  std::error_code error;
  if (fs::is_directory(file, error)) cannot_write(file, EISDIR);
  const fs::path target = fs::exists(file, error) ? file : fs::absolute(file).parent_path() / ".";
  if (access(target.c_str(), W_OK) != 0) cannot_write(file, errno);
}

void write_file(const fs::path& file, const std::string& content) {
  std::ofstream stream(file);
  if (!(stream << content << std::flush)) cannot_write(file, errno);
}

}  // namespace symalloc::cli
