#include "src/inspect/profile_mappings.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>
#include <cstdio>
#include <string_view>

#include "src/base/bits.h"

namespace symalloc::inspect {
namespace {

constexpr std::string_view kSpaces = " \t\f\r";

// Anyone could have made it.
bool is_own_folder(const char* folder) {
  struct stat status {};
  return syscall(SYS_newfstatat, AT_FDCWD, folder, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
         S_ISDIR(status.st_mode) && status.st_uid == geteuid();
}

// A null follows the path. It stays as it is if there can be no link.
void write_link_to(Output& output, std::string_view path) {
  uint64_t hash = 0;
  for (const char letter : path) hash = mix(hash, static_cast<unsigned char>(letter));
  std::array<char, 256> link{};
  const int length = std::snprintf(link.data(), link.size(), "/tmp/symalloc-%u", geteuid());
  mkdir(link.data(), S_IRWXU);
  const bool has_folder = is_own_folder(link.data());
  // google-pprof reads no other file than a library and the program that it is given.
  const auto rest = static_cast<size_t>(length);
  std::snprintf(&link[rest], link.size() - rest, "/%.128s-%016lx.so", &path[path.rfind('/') + 1],
                hash);
  std::replace_if(
      link.begin(), link.end(), [](char letter) { return kSpaces.find(letter) < kSpaces.size(); },
      '_');
  const bool has_link = has_folder && (symlink(path.data(), link.data()) == 0 || errno == EEXIST);
  output << (has_link ? link.data() : path);
}

// A null follows the line.
void write_line(Output& output, std::string_view line) {
  const size_t slash = std::min(line.find('/'), line.size());
  const std::string_view fields(line.data(), slash);
  const std::string_view path(line.data() + slash, line.size() - slash);
  const bool is_code = fields.find("xp ") != std::string_view::npos;
  output << fields;
  if (is_code && path.find_first_of(kSpaces) < path.size() && !path.ends_with(" (deleted)")) {
    write_link_to(output, path);
  } else {
    output << path;
  }
  output << '\n';
}

}  // namespace

void write_mappings(Output& output, int maps) {
  output << "\nMAPPED_LIBRARIES:\n";
  std::array<char, 512> piece{};
  std::array<char, PATH_MAX> line{};
  size_t length = 0;
  for (ssize_t count = 0; (count = read(maps, piece.data(), piece.size())) > 0;) {
    for (const char letter : std::string_view(piece.data(), static_cast<size_t>(count))) {
      if (letter == '\n') {
        line[length] = '\0';
        write_line(output, {line.data(), length});
        length = 0;
      } else if (length + 1 < line.size()) {
        line[length++] = letter;
      }
    }
  }
}

}  // namespace symalloc::inspect
