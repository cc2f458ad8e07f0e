#include "src/symmetric/heap/call_stack.h"

#include <execinfo.h>

#include <span>
#include <sstream>

#include "src/base/bits.h"
#include "src/os/symbolizer.h"

namespace symalloc::symmetric {
namespace {

// The first and the last of this library's addresses.
extern "C" __attribute__((visibility("hidden"))) const char __ehdr_start[], _end[];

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
  const os::Symbolizer::Stack stack(frames_.begin(), std::find(frames_.begin(), frames_.end(), 0));
  os::Symbolizer symbolizer(stack.size());
  symbolizer.add(stack);
  symbolizer.look_up();
  std::ostringstream text;
  symbolizer.write(text, stack);
  return text.str();
}

}  // namespace symalloc::symmetric
