#include "src/cli/target.h"

#include <elf.h>
#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <fstream>
#include <sstream>

#include "src/cli/text.h"
#include "src/inspect/census.h"

namespace symalloc::cli {
namespace {

namespace fs = std::filesystem;

constexpr size_t kMostCalls = 2'000'000;
constexpr size_t kMostBytes = kGiB;
constexpr size_t kMostSegments = 64;
constexpr size_t kMostNoteBytes = 4 * kKiB;

std::string process_name(pid_t id) { return "process " + std::to_string(id); }

[[noreturn]] void throw_ended(pid_t id) { throw HasEnded(process_name(id) + " has ended"); }

[[noreturn]] void may_not_read(pid_t id) {
  throw std::runtime_error("no permission to read " + process_name(id) +
                           ": that takes a debugger's, so be root, or have CAP_SYS_PTRACE, or be "
                           "its user where kernel.yama.ptrace_scope is 0");
}

int open_memory(const fs::path& folder, pid_t id) {
  const int memory = open((folder / "mem").c_str(), O_RDONLY | O_CLOEXEC);
  if (memory < 0) errno == EACCES || errno == EPERM ? may_not_read(id) : throw_ended(id);
  return memory;
}

struct CodeFile {
  fs::path path;
  uintptr_t start;
};

// Only those, since to read another mapping may touch a device.
std::vector<CodeFile> code_files_in(const fs::path& maps) {
  std::vector<CodeFile> files;
  std::map<std::string, uintptr_t> starts;
  std::ifstream lines(maps);
  for (std::string line; std::getline(lines, line);) {
    std::istringstream fields(line);
    uintptr_t start = 0;
    uintptr_t offset = 0;
    std::string rights;
    std::string other;
    fields >> std::hex >> start >> other >> rights >> offset;
    const std::string path = line.substr(std::min(line.find('/'), line.size()));
    if (offset == 0) starts[path] = start;
    if (path.empty() || !rights.ends_with("xp") || !starts.contains(path)) continue;
    files.push_back({path, starts.extract(path).mapped()});
  }
  return files;
}

}  // namespace

Descriptor::~Descriptor() {
  if (number_ >= 0) close(number_);
}

ProcessFolder::ProcessFolder(pid_t id)
    : id_(id),
      folder_(open(("/proc/" + std::to_string(id)).c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC)) {
  if (folder_.number() >= 0) return;
  if (errno != ENOENT) may_not_read(id);
  throw std::runtime_error("there is no " + process_name(id));
}

fs::path ProcessFolder::find_thread() const {
  const fs::path own = "/proc/self/fd/" + std::to_string(folder_.number());
  std::error_code error;
  for (fs::directory_iterator thread(own / "task", error), end; !error && thread != end;
       thread.increment(error)) {
    size_t pages = 0;
    if (std::ifstream(thread->path() / "statm") >> pages && pages != 0) return thread->path();
  }
  return {};
}

fs::path ProcessFolder::of_a_thread() const {
  fs::path thread = find_thread();
  if (thread.empty()) throw HasEnded(process_name(id_) + " has ended, or is the kernel's");
  return thread;
}

Target::Target(const ProcessFolder& process)
    : id_(process.id()), folder_(process.of_a_thread()), memory_(open_memory(folder_, id_)) {
  std::getline(std::ifstream(folder_.parent_path().parent_path() / "comm"), program_);
  program_ = printable(program_);
  std::vector<Signposts> files;
  for (const auto& [path, start] : code_files_in(folder_ / "maps")) {
    code_files_.push_back(path);
    files.push_back(signposts_in(start));
  }
  choose(files);
  if (signposts_.contains(Landmark::kState)) return;
  process.of_a_thread();  // In case it has just ended.
  const bool has_library = std::any_of(
      code_files_.begin(), code_files_.end(),
      [](const auto& file) { return file.filename().string().starts_with("libsymalloc.so"); });
  throw std::runtime_error(name() + (has_library ? " runs on another version of symalloc, which "
                                                   "cannot be read from outside"
                                                 : " does not run on symalloc"));
}

std::string Target::name() const { return process_name(id_) + " (" + program_ + ")"; }

bool Target::copy(uintptr_t address, void* to, size_t bytes) const {
  return address < kImpossibleSize &&
         pread(memory_.number(), to, bytes, static_cast<off_t>(address)) ==
             static_cast<ssize_t>(bytes);
}

Target::Signposts Target::signposts_in(uintptr_t start) const {
  const auto header = peek<Elf64_Ehdr>(start);
  if (!header || std::memcmp(header->e_ident, ELFMAG, SELFMAG) != 0 ||
      header->e_ident[EI_CLASS] != ELFCLASS64) {
    return {};
  }
  std::vector<Elf64_Phdr> segments(std::min<size_t>(header->e_phnum, kMostSegments));
  copy(start + header->e_phoff, segments.data(), segments.size() * sizeof(Elf64_Phdr));
  const auto first = std::find_if(segments.begin(), segments.end(),
                                  [](const Elf64_Phdr& each) { return each.p_type == PT_LOAD; });
  Signposts found;
  for (const Elf64_Phdr& segment : segments) {
    if (segment.p_type != PT_NOTE || first == segments.end()) continue;
    add_signposts(start - (first->p_vaddr - first->p_offset) + segment.p_vaddr,
                  std::min<size_t>(segment.p_memsz, kMostNoteBytes), segment.p_align == 8 ? 8 : 4,
                  found);
  }
  return found;
}

void Target::add_signposts(uintptr_t notes, size_t bytes, size_t alignment,
                           Signposts& found) const {
  using Owner = std::array<char, sizeof SYMALLOC_NOTE_OWNER>;
  for (size_t offset = 0; offset < bytes;) {
    const auto note = peek<Elf64_Nhdr>(notes + offset);
    if (!note) return;
    const uintptr_t owner = notes + offset + sizeof *note;
    offset = align_up(offset + sizeof *note + note->n_namesz, alignment);
    if (note->n_type == SYMALLOC_NOTE_TYPE && peek<Owner>(owner) == Owner{SYMALLOC_NOTE_OWNER}) {
      const uint64_t distance = peek<uint64_t>(notes + offset).value_or(kImpossibleSize);
      if (const auto signpost = peek<Signpost>(notes + offset + distance))
        found[signpost->landmark] = *signpost;
    }
    offset = align_up(offset + note->n_descsz, alignment);
  }
}

// A program that links the archive and is also preloaded has two private heaps. It takes the
// larger.
void Target::choose(const std::vector<Signposts>& files) {
  size_t most_bytes = 0;
  Signposts chosen;
  for (const Signposts& file : files) {
    signposts_ = file;
    if (!file.contains(Landmark::kState)) continue;
    auto* const state = find<process::State>(Landmark::kState, inspect::kStateLayout);
    const size_t bytes = read([&](auto follow) { return follow(state)->pool.committed_bytes(); });
    if (chosen.empty() || bytes > most_bytes) std::tie(chosen, most_bytes) = std::tie(file, bytes);
  }
  for (const Signposts& file : files) chosen.insert(file.begin(), file.end());
  signposts_ = chosen;
}

uintptr_t Target::address_behind(Landmark landmark, uint64_t layout) const {
  if (!signposts_.contains(landmark)) return 0;
  const Signpost& signpost = signposts_.at(landmark);
  const std::string version(signpost.version.data(),
                            strnlen(signpost.version.data(), signpost.version.size()));
  if (version == SYMALLOC_VERSION && signpost.layout == layout) return address_of(signpost.object);
  throw std::runtime_error(name() + " runs on another version of symalloc (" +
                           (version == SYMALLOC_VERSION ? "a different build of " : "") + version +
                           "); use the command that came with that one");
}

void Target::give_up() const {
  // Once the memory is gone, a read gives nothing rather than an error.
  char byte = 0;
  if (pread(memory_.number(), &byte, 1, 0) == 0) throw_ended(id_);
  throw std::runtime_error("the heap of " + name() + " is damaged, or changes too fast to be read");
}

void* Target::Copies::of(uintptr_t address, size_t bytes, size_t alignment) {
  if (++calls_ > kMostCalls || !is_aligned(address, alignment)) throw Torn();
  const auto known = copies_.find({address, bytes});
  if (known != copies_.end()) return known->second.get();
  if ((bytes_ += bytes) > kMostBytes) throw Torn();
  void* const room = std::aligned_alloc(alignment, bytes);
  if (room == nullptr) throw std::bad_alloc();
  copies_.try_emplace({address, bytes}, room, std::free);
  if (!target_.copy(address, room, bytes)) throw Torn();
  return room;
}

}  // namespace symalloc::cli
