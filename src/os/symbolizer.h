#pragma once

#include <cstddef>
#include <cstdint>
#include <span>
#include <string_view>

#include "src/base/bits.h"
#include "src/os/mapped_array.h"

namespace symalloc::os {

// Names the frames of call stacks, without the heap. It asks addr2line or llvm-addr2line, in a
// process of its own. If there is neither, it knows the exported names.
class Symbolizer {
 public:
  using Stack = std::span<const uintptr_t>;  // Return addresses, innermost first.

  explicit Symbolizer(size_t frames_in_all_stacks);

  // In this order. It starts one process for many frames.
  void add(Stack stack);
  void look_up();

  // A line for each frame up to main's, each after a line break. Without debug information, a
  // frame's place is its file and the offset that addr2line would take.
  template <typename Sink>
  void write(Sink& sink, Stack stack) const {
    for (const uintptr_t return_address : stack) {
      const Code code = code_at(return_address - 1);
      std::string_view answer = code.answer;
      Frame frame;
      do {
        frame = take_frame(code, answer);
        sink << "\n    " << frame.function << " (";
        if (!frame.line.empty()) sink << frame.line;
        if (frame.line.empty() && !code.file.empty()) sink << code.file << '+';
        if (frame.line.empty()) sink << pointer_to(code.address - code.file_start);
        sink << ')';
      } while (!answer.empty());
      if (frame.function == "main") return;
    }
  }

 private:
  struct Code {
    uintptr_t address = 0;
    std::string_view file = {};  // A null follows it.
    uintptr_t file_start = 0;
    const char* exported_name = nullptr;
    uintptr_t earlier_export = 0;  // The nearest, if none holds the address.
    std::string_view answer = {};  // Two lines for each function, the inlined ones first.
  };
  struct Frame {
    std::string_view function;
    std::string_view line;
  };

  void sort();
  void place(Code& code);
  void ask(std::span<Code> codes);
  Code code_at(uintptr_t address) const;
  Frame take_frame(const Code& code, std::string_view& answer) const;

  MappedArray<Code> codes_;
  MappedArray<char> text_;
  std::string_view program_;
};

}  // namespace symalloc::os
