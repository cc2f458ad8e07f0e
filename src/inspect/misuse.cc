#include "src/inspect/misuse.h"

#include <cstdlib>

#include "src/base/output.h"
#include "src/inspect/error_stream.h"

namespace symalloc::inspect {
namespace {

Output& operator<<(Output& output, const GuardedBlock& block) {
  return output << "block " << pointer_to(block.start) << " of " << block.size
                << (block.size == 1 ? " byte" : " bytes");
}

template <typename... Parts>
[[noreturn]] void die(const Parts&... parts) {
  Output output(current_error_stream());
  ((output << "symalloc: ") << ... << parts) << '\n';
  output.flush();
  std::abort();
}

}  // namespace

void die_of_bad_address(uintptr_t address, const GuardedBlock& block) {
  if (block.state == GuardedBlock::State::kNone) {
    die("invalid free of an unknown address: ", pointer_to(address), " is in no block");
  }
  if (address == block.start) die("double free: ", block, " was already freed");
  die("invalid free of an interior address: ", pointer_to(address), " is at offset ",
      static_cast<ptrdiff_t>(address - block.start), " in ", block);
}

void die_of_wrong_size(const GuardedBlock& block, size_t stated_size) {
  die("wrong size in sized delete: ", block, " was freed as ", stated_size);
}

void die_of_damage(const GuardedBlock& block, ptrdiff_t offset) {
  const char* kind = offset < 0 ? "underrun" : "overrun";
  if (block.state != GuardedBlock::State::kLive) kind = "write after free";
  die(kind, ": ", block, " was written at offset ", offset);
}

}  // namespace symalloc::inspect
