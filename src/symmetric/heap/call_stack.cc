#include "src/symmetric/heap/call_stack.h"

#include <dlfcn.h>
#include <execinfo.h>
#include <fcntl.h>
#include <link.h>
#include <spawn.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <span>
#include <sstream>

#include "src/base/bits.h"

namespace symalloc::symmetric {
namespace {

// Null if no object holds the address.
const link_map* object_holding(const void* address) {
  Dl_info info{};
  void* object = nullptr;
  const bool is_found = dladdr1(address, &info, &object, RTLD_DL_LINKMAP) != 0;
  return is_found ? static_cast<link_map*>(object) : nullptr;
}

// The first and the last of this library's addresses.
extern "C" __attribute__((visibility("hidden"))) const char __ehdr_start[], _end[];

// Empty if it cannot be run. It gets no environment, and so none of our settings or preloads.
std::string output_of(std::span<const char*> command) {
  std::array<int, 2> ends{};
  if (pipe2(ends.data(), O_CLOEXEC) != 0) return {};
  posix_spawn_file_actions_t actions;
  posix_spawn_file_actions_init(&actions);
  posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
  posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
  pid_t child = 0;
  char* no_variables = nullptr;
  const bool runs = posix_spawnp(&child, command[0], &actions, nullptr,
                                 const_cast<char**>(command.data()), &no_variables) == 0;
  posix_spawn_file_actions_destroy(&actions);
  close(ends[1]);
  std::string output;
  std::array<char, 512> part{};
  for (ssize_t count = 0; (count = read(ends[0], part.data(), part.size())) != 0;) {
    if (count > 0) output.append(part.data(), static_cast<size_t>(count));
    if (count < 0 && errno != EINTR) break;
  }
  close(ends[0]);
  if (runs) waitpid(child, nullptr, 0);
  return output;
}

struct Frame {
  std::string function;
  std::string place;
};

Frame look_up(uintptr_t address) {
  const link_map* const object = object_holding(pointer_to(address));
  std::ostringstream offset;
  offset << pointer_to(address - (object != nullptr ? object->l_addr : 0));
  if (object == nullptr) return {"??", offset.str()};
  std::error_code ignored;
  const std::string file = *object->l_name != '\0'
                               ? object->l_name
                               : std::filesystem::read_symlink("/proc/self/exe", ignored).string();
  const std::string argument = offset.str();
  auto command = std::to_array<const char*>(
      {"addr2line", "--functions", "--demangle", "-e", file.c_str(), argument.c_str(), nullptr});
  std::istringstream lines(output_of(command));
  Frame frame;
  if (!std::getline(lines, frame.function)) frame.function = "??";
  std::getline(lines, frame.place);
  frame.place = frame.place.substr(0, frame.place.find(" (discriminator"));
  // Without debug information it is "??:0", "??:?" or "file:?".
  if (frame.place.empty() || frame.place.starts_with('?') || frame.place.ends_with('?')) {
    frame.place = file + '+' + argument;
  }
  return frame;
}

}  // namespace

CallStack CallStack::capture() {
  std::array<void*, 24> all{};
  const auto depth = static_cast<size_t>(backtrace(all.data(), all.size()));
  const auto is_ours = [](const void* frame) {
    return address_of(frame) >= address_of(__ehdr_start) && address_of(frame) < address_of(_end);
  };
  CallStack stack;
  size_t count = 0;
  for (const void* const frame : std::span(all.data(), depth)) {
    if (count < stack.frames_.size() && !is_ours(frame)) stack.frames_[count++] = address_of(frame);
  }
  return stack;
}

std::string CallStack::describe() const {
  std::string text;
  for (const uintptr_t address : frames_) {
    if (address == 0) break;
    const Frame frame = look_up(address - 1);  // Within the call.
    text += "\n    " + frame.function + " (" + frame.place + ')';
    if (frame.function == "main") break;
  }
  return text;
}

}  // namespace symalloc::symmetric
