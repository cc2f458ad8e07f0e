#include "src/cli/program.h"

#include <link.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <fstream>
#include <sstream>
#include <vector>

namespace symalloc::cli {
namespace {

namespace fs = std::filesystem;

// Reads any bytes safely: what lies outside the file reads as zero.
class ElfFile {
 public:
  explicit ElfFile(const fs::path& path)
      : file_(path, std::ios::binary), header_(read<ElfW(Ehdr)>(0)) {}

  bool is_elf() const { return std::memcmp(header_.e_ident, ELFMAG, SELFMAG) == 0; }

  bool same_machine(const ElfFile& other) const {
    return header_.e_ident[EI_CLASS] == other.header_.e_ident[EI_CLASS] &&
           header_.e_machine == other.header_.e_machine;
  }

  std::string loader() {
    for (size_t i = 0; i < header_.e_phnum; ++i) {
      const auto segment = read<ElfW(Phdr)>(header_.e_phoff + i * header_.e_phentsize);
      if (segment.p_type == PT_INTERP) return string_at(segment.p_offset);
    }
    return "";
  }

  bool has_symbol(const std::string& name, bool is_defined) {
    for (size_t i = 0; i < header_.e_shnum; ++i) {
      const ElfW(Shdr) symbols = section(i);
      if (symbols.sh_type != SHT_DYNSYM) continue;
      const size_t names = section(symbols.sh_link).sh_offset;
      std::vector<size_t> offsets;
      file_.seekg(static_cast<std::streamoff>(symbols.sh_offset));
      ElfW(Sym) symbol{};
      for (size_t at = 0; at < symbols.sh_size && read_next(symbol); at += sizeof symbol) {
        if ((symbol.st_shndx != SHN_UNDEF) == is_defined) offsets.push_back(symbol.st_name);
      }
      return std::any_of(offsets.begin(), offsets.end(),
                         [&](size_t offset) { return string_at(names + offset) == name; });
    }
    return false;
  }

 private:
  void seek(size_t offset) {
    file_.clear();
    file_.seekg(static_cast<std::streamoff>(offset));
  }

  template <typename Record>
  bool read_next(Record& record) {
    return file_.read(reinterpret_cast<char*>(&record), sizeof record).good();
  }

  template <typename Record>
  Record read(size_t offset) {
    seek(offset);
    Record record{};
    return read_next(record) ? record : Record{};
  }

  std::string string_at(size_t offset) {
    seek(offset);
    std::string text;
    std::getline(file_, text, '\0');
    return text;
  }

  ElfW(Shdr) section(size_t index) {
    return read<ElfW(Shdr)>(header_.e_shoff + index * header_.e_shentsize);
  }

  std::ifstream file_;
  ElfW(Ehdr) header_;
};

fs::path interpreter_or_self(fs::path file) {
  constexpr int kDeepestScript = 5;  // As in the kernel.
  for (int depth = 0; depth < kDeepestScript; ++depth) {
    std::ifstream script(file);
    std::string interpreter;
    if (script.get() != '#' || script.get() != '!' || !(script >> interpreter)) break;
    file = interpreter;
  }
  return file;
}

// The loader ignores LD_PRELOAD when exec raises a process's rights.
std::string raised_rights(const fs::path& binary) {
  struct stat file {};
  struct statvfs mount {};
  if (stat(binary.c_str(), &file) != 0) return "";
  if (statvfs(binary.c_str(), &mount) == 0 && (mount.f_flag & ST_NOSUID) != 0) return "";
  if ((file.st_mode & S_ISUID) != 0 && file.st_uid != getuid()) return "is set-uid";
  if ((file.st_mode & S_ISGID) != 0 && file.st_gid != getgid()) return "is set-gid";
  if (getuid() != 0 && getxattr(binary.c_str(), "security.capability", nullptr, 0) > 0) {
    return "has file capabilities";
  }
  return "";
}

}  // namespace

std::optional<fs::path> find_program(const std::string& name) {
  std::error_code error;
  if (name.find('/') != std::string::npos) {
    return fs::exists(name, error) ? std::optional<fs::path>(name) : std::nullopt;
  }
  const char* path = std::getenv("PATH");
  std::istringstream folders((path == nullptr ? "/bin:/usr/bin" : path) + std::string(":"));
  for (std::string folder; std::getline(folders, folder, ':');) {
    const fs::path file = fs::path(folder.empty() ? "." : folder) / name;
    if (fs::is_regular_file(file, error) && access(file.c_str(), X_OK) == 0) return file;
  }
  return std::nullopt;
}

Program inspect_program(const fs::path& file) {
  const fs::path binary = interpreter_or_self(file);
  const auto out_of_reach = [&](const std::string& reason) {
    return Program{binary, "", binary.string() + " " + reason};
  };
  if (const std::string reason = raised_rights(binary); !reason.empty())
    return out_of_reach(reason);

  ElfFile program(binary);
  ElfFile ours(own_path());
  if (!program.is_elf()) return {binary, "", ""};
  if (!program.same_machine(ours)) return out_of_reach("is built for another kind of machine");
  std::error_code error;
  const std::string loader = program.loader();
  if (loader.empty()) {
    if (fs::equivalent(binary, ours.loader(), error)) return {binary, "", ""};
    return out_of_reach("is statically linked");
  }
  if (!fs::equivalent(loader, ours.loader(), error)) {
    // Another glibc may well load our library, but we cannot ask it.
    if (loader.find("ld-musl") == std::string::npos) return {binary, "", ""};
    return out_of_reach("is built for musl");
  }
  if (program.has_symbol("malloc", true)) return out_of_reach("has a malloc of its own");
  return {binary, loader, ""};
}

bool exports(const fs::path& file, const std::string& name) {
  return ElfFile(file).has_symbol(name, true);
}

bool imports(const fs::path& file, const std::string& name) {
  return ElfFile(file).has_symbol(name, false);
}

fs::path own_path() { return fs::canonical("/proc/self/exe"); }

}  // namespace symalloc::cli
