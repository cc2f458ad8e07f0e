#include "src/cli/preloads.h"

#include <algorithm>
#include <array>
#include <fstream>
#include <set>
#include <stdexcept>

#include "src/cli/files.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

namespace fs = std::filesystem;

constexpr std::string_view kOperatorNew = "_Znwm";
constexpr size_t kMostPrograms = 32;

// After the first two, those by which a program takes memory from one allocator by name.
constexpr std::array kCalls = {"malloc",          kOperatorNew.data(),   "mallocx",   "je_malloc",
                               "je_mallocx",      "tc_malloc",           "tc_new",    "mi_malloc",
                               "mi_new",          "mi_heap_malloc",      "sn_malloc", "rpmalloc",
                               "scalable_malloc", "symalloc_heap_malloc"};

bool is_named(const fs::path& library, std::initializer_list<const char*> beginnings) {
  const std::string name = library.filename();
  return std::any_of(beginnings.begin(), beginnings.end(),
                     [&](const char* beginning) { return name.starts_with(beginning); });
}

bool serves_tbb(const fs::path& library) {
  return is_named(library, {"libtbbmalloc.", "libtbbmalloc-", "libsymalloc.so"});
}

bool is_libtbb(const fs::path& library) { return is_named(library, {"libtbb.", "libtbb-"}); }

Libraries needs_of(const Allocator& allocator) {
  return libraries_of(inspect_program(own_path()), {allocator.library});
}

// Empty if there is none. It may add to the preloads.
std::string obstacle_to(const Program& program, const Allocator& allocator, Libraries& preloads) {
  if (!program.obstacle.empty()) return program.obstacle;
  Bindings bindings = bindings_in(program, preloads, kCalls);
  if (!is_among(allocator.library, bindings["malloc"]))
    return allocator.library.string() + " does not replace malloc";
  const auto rival_with = [&](std::string_view call) {
    for (const fs::path& file : bindings[std::string(call)]) {
      if (is_among(file, preloads) || is_among(file, {program.binary})) continue;
      if (call == kOperatorNew ? exports(file, "malloc") : !is_among(file, needs_of(allocator)))
        return file;
    }
    return fs::path();
  };
  // The C++ runtime's own new calls malloc.
  if (!rival_with(kOperatorNew).empty()) {
    for (const fs::path& library : libraries_of(program, {})) {
      if (is_named(library, {"libstdc++.", "libc++.", "libc++abi."})) preloads.push_back(library);
    }
    bindings = bindings_in(program, preloads, kCalls);
  }
  for (const char* call : std::span(kCalls).subspan(1)) {
    const fs::path rival = rival_with(call);
    if (rival.empty()) continue;
    return program.binary.string() + " takes " + (call == kOperatorNew ? "new" : call) + " from " +
           rival.string();
  }
  return "";
}

// It goes, with all that is in it, when this ends.
struct TemporaryFolder {
  TemporaryFolder() {
    fs::remove(path);
    if (!fs::create_directory(path)) throw std::runtime_error("cannot make " + path.string());
  }
  TemporaryFolder(const TemporaryFolder&) = delete;
  TemporaryFolder& operator=(const TemporaryFolder&) = delete;
  ~TemporaryFolder() {
    std::error_code ignored;
    fs::remove_all(path, ignored);
  }

  const fs::path path = make_temporary_file("");
};

}  // namespace

Survey::Survey(const std::string& command) {
  const auto file = find_program(command);
  if (!file) throw std::runtime_error(command + ": command not found");
  const Program program = inspect_program(*file);
  if (!program.obstacle.empty()) {
    throw std::runtime_error(program.obstacle + ", so no allocator can be preloaded into it");
  }
  add(program);
}

void Survey::add(const Program& program) {
  const auto is_same = [&](const Program& known) {
    return is_among(known.binary, {program.binary});
  };
  if (programs_.size() == kMostPrograms || std::any_of(programs_.begin(), programs_.end(), is_same))
    return;
  programs_.push_back(program);
  if (program.loader.empty()) return;
  for (const fs::path& library : libraries_of(program, {}))
    uses_tbb_ |= serves_tbb(library) || is_libtbb(library);
}

// Each process's loader writes a file, with lines such as
//   file=libtbb.so.12 [0];  needed by ...
//   transferring control: PROGRAM
bool Survey::observe(Environment environment, const std::function<void(const Environment&)>& run) {
  const std::pair before(programs_.size(), uses_tbb_);
  const TemporaryFolder logs;
  environment.insert(environment.end(),
                     {{"LD_DEBUG", "files"}, {"LD_DEBUG_OUTPUT", logs.path / "log"}});
  run(environment);
  std::set<std::string> names;
  for (const fs::directory_entry& log : fs::directory_iterator(logs.path)) {
    std::ifstream lines(log.path());
    for (std::string line; std::getline(lines, line);) {
      uses_tbb_ |= is_libtbb(between(line, "\tfile=", " [0];"));
      names.emplace(between(line += '\n', "\ttransferring control: ", "\n"));
    }
  }
  for (const std::string& name : names) {
    if (const auto file = find_program(name)) add(inspect_program(*file));
  }
  return before != std::pair(programs_.size(), uses_tbb_);
}

Preloads Survey::preloads_for(const Allocator& allocator) const {
  Libraries libraries = {allocator.library};
  Preloads preloads;
  if (uses_tbb_) {
    for (const fs::path& library : needs_of(allocator)) {
      if (serves_tbb(library) && !is_among(library, libraries)) libraries.push_back(library);
    }
    // Last, so that it serves only an allocator that has no such calls of its own.
    if (const auto adapter = find_tbb_adapter()) libraries.push_back(*adapter);
    if (libraries.size() == 1) preloads.obstacle = "it cannot serve TBB without symalloc's adapter";
  }
  for (const Program& program : programs_) {
    const std::string obstacle = obstacle_to(program, allocator, libraries);
    if (obstacle.empty()) continue;
    if (&program == programs_.data()) return {{}, obstacle};
    preloads.gaps.push_back(obstacle);
  }
  preloads.environment = allocator.settings;
  for (const auto& variable : preload_environment(libraries))
    preloads.environment.push_back(variable);
  return preloads;
}

}  // namespace symalloc::cli
