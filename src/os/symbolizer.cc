#include "src/os/symbolizer.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <climits>

#include "src/base/settings.h"
#include "src/os/child.h"
#include "src/os/loaded_symbol.h"
#include "src/os/sandbox.h"
#include "src/os/system_call.h"
#include "src/os/text_file.h"

namespace symalloc::os {
namespace {

constexpr size_t kAddressesInACommand = 2048;  // Well within the least ARG_MAX.
constexpr size_t kTextPerFrame = 2 * kKiB;
constexpr size_t kMostText = 256 * kMiB;

// Too large for the stack of a thread that may have little left.
struct Command {
  std::array<const char*, kAddressesInACommand + 5> words;
  std::array<std::array<char, 19>, kAddressesInACommand> offsets;
  std::array<int, 2> pipe;
  std::array<char, 16 * kKiB> stack;
};

const char* in_hexadecimal(uintptr_t value, std::array<char, 19>& text) {
  text = {'0', 'x'};
  for (size_t index = 17; index >= 2; --index, value /= 16)
    text[index] = "0123456789abcdef"[value % 16];
  return text.data();
}

// It gets no environment, and so none of our settings or preloads.
int become_symbolizer(void* context) {
  Command& command = *static_cast<Command*>(context);
  const long output = system_call(SYS_fcntl, command.pipe[1], F_DUPFD, STDERR_FILENO + 1);
  if (system_call(SYS_dup3, output, STDOUT_FILENO, 0) < 0) return 1;
  system_call(SYS_close, STDERR_FILENO);
  const char* const path = find_variable("PATH");
  const char* const no_variables = nullptr;
  for (const char* name : {"addr2line", "llvm-addr2line"}) {
    command.words[0] = name;
    for (std::string_view folders = path != nullptr ? path : "/usr/bin:/bin"; !folders.empty();) {
      Path file(take_field(folders, ':'));
      if (file.size() == 0 || !(file << '/' << name << '\0').view().ends_with('\0')) continue;
      system_call(SYS_execve, file.view().data(), command.words.data(), &no_variables);
    }
  }
  return 1;
}

// Returns the length of its output, of which the rest is lost.
size_t run(Command& command, std::span<char> output) {
  const Permit permit;
  if (!permit || system_call(SYS_pipe2, command.pipe.data(), O_CLOEXEC) != 0) return 0;
  const long child = start_child(become_symbolizer, &command, &command.stack.back());
  system_call(SYS_close, command.pipe[1]);
  size_t length = 0;
  for (long count = -EINTR; count > 0 || count == -EINTR;) {
    count = system_call(SYS_read, command.pipe[0], output.data() + length, output.size() - length);
    length += static_cast<size_t>(std::max(count, 0L));
  }
  system_call(SYS_close, command.pipe[0]);
  if (child > 0) wait_for_child(child);
  return length;
}

}  // namespace

Symbolizer::Symbolizer(size_t frames_in_all_stacks)
    : codes_(2 * frames_in_all_stacks),
      text_(std::min(64 * kKiB + frames_in_all_stacks * kTextPerFrame, kMostText)) {
  const Permit permit;
  if (!permit || !text_.has_memory()) return;
  const long length =
      system_call(SYS_readlinkat, AT_FDCWD, "/proc/thread-self/exe", text_.end(), PATH_MAX);
  program_ = {text_.end(), static_cast<size_t>(std::max(length, 0L))};
  text_.end_at(text_.end() + program_.size() + 1);
}

void Symbolizer::add(Stack stack) {
  for (const uintptr_t return_address : stack) codes_.add({return_address - 1});  // In the call.
}

void Symbolizer::sort() {
  std::sort(codes_.begin(), codes_.end(),
            [](const Code& left, const Code& right) { return left.address < right.address; });
  codes_.end_at(std::unique(codes_.begin(), codes_.end(), [](const Code& left, const Code& right) {
    return left.address == right.address;
  }));
}

void Symbolizer::place(Code& code) {
  const CodePlace found = place_of_code(pointer_to(code.address));
  if (found.file == nullptr) return;
  code.file = *found.file == '\0' ? program_ : found.file;
  code.file_start = found.file_start;
  code.exported_name = found.exported_name;
  code.earlier_export = found.exported_name == nullptr ? found.nearest_export : 0;
}

void Symbolizer::look_up() {
  sort();
  for (Code* code = codes_.begin(); code != codes_.end(); ++code) {
    place(*code);
    if (code->earlier_export != 0 && code->earlier_export != code->address)
      codes_.add({code->earlier_export});
  }
  sort();
  for (Code *first = codes_.begin(), *end = first; first != codes_.end(); first = end) {
    while (end != codes_.end() && end->file == first->file &&
           static_cast<size_t>(end - first) < kAddressesInACommand) {
      ++end;
    }
    if (!first->file.empty()) ask({first, end});
  }
}

void Symbolizer::ask(std::span<Code> codes) {
  const MappedArray<Command> room(1);
  if (!room.has_memory()) return;
  Command& command = *room.begin();
  size_t words = 1;
  // Addresses, functions, demangled, with those that were inlined.
  for (const char* word : {"-afCi", "-e", codes.front().file.data()}) command.words[words++] = word;
  for (size_t index = 0; index < codes.size(); ++index) {
    command.words[words++] =
        in_hexadecimal(codes[index].address - codes[index].file_start, command.offsets[index]);
  }
  std::string_view output(text_.end(), run(command, text_.unused()));
  text_.end_at(text_.end() + output.size());
  for (Code& code : codes) {
    take_field(output, '\n');  // The address.
    const char* const answer = output.data();
    while (!output.empty() && !output.starts_with("0x")) take_field(output, '\n');
    code.answer = {answer, static_cast<size_t>(output.data() - answer)};
  }
}

Symbolizer::Code Symbolizer::code_at(uintptr_t address) const {
  const Code* const code = std::partition_point(
      codes_.begin(), codes_.end(), [=](const Code& each) { return each.address < address; });
  return code != codes_.end() && code->address == address ? *code : Code{address};
}

Symbolizer::Frame Symbolizer::take_frame(const Code& code, std::string_view& answer) const {
  Frame frame{take_field(answer, '\n'), take_field(answer, '\n')};
  frame.line = {frame.line.data(), std::min(frame.line.size(), frame.line.find(" (discriminator"))};
  // Without debug information it is "??:0", "??:?", "file:?" or "file:0".
  if (frame.line.ends_with('?') || frame.line.ends_with(":0")) frame.line = {};
  // In a stripped file, addr2line gives every function the name of the export before it.
  std::string_view earlier = code_at(code.earlier_export).answer;
  const bool is_anothers = frame.line.empty() && frame.function == take_field(earlier, '\n');
  if (is_anothers || frame.function.empty() || frame.function == "??")
    frame.function = code.exported_name != nullptr ? code.exported_name : "??";
  return frame;
}

}  // namespace symalloc::os
