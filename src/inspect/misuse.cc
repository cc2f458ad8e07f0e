#include "src/inspect/misuse.h"

#include <array>
#include <cstdlib>
#include <utility>

#include "src/base/output.h"
#include "src/inspect/error_stream.h"
#include "src/inspect/traces.h"
#include "src/os/symbolizer.h"

namespace symalloc::inspect {
namespace {

Output& operator<<(Output& output, const GuardedBlock& block) {
  return output << "block " << pointer_to(block.start) << " of " << block.size
                << (block.size == 1 ? " byte" : " bytes");
}

SYMALLOC_NOINLINE void write_stacks(Output& output, const GuardedBlock& block) {
  const std::array<std::pair<const char*, Stack>, 3> events{{
      {"found", traces::stack_of(traces::record(__builtin_return_address(0)))},
      {"freed", traces::stack_of(block.freed)},
      {"made", traces::stack_of(block.made)},
  }};
  os::Symbolizer symbolizer(events.size() * traces::kDepth);
  for (const auto& [verb, stack] : events) symbolizer.add(stack);
  symbolizer.look_up();
  for (const auto& [verb, stack] : events) {
    if (stack.empty()) continue;
    symbolizer.write(output << "  " << verb << " in", stack);
    output << '\n';
  }
}

template <typename... Parts>
[[noreturn]] void die(const GuardedBlock& block, const Parts&... parts) {
  Output output(current_error_stream());
  ((output << "symalloc: ") << ... << parts) << '\n';
  output.flush();  // In case the stacks cannot be had.
  write_stacks(output, block);
  output.flush();
  std::abort();
}

}  // namespace

void die_of_bad_address(uintptr_t address, const GuardedBlock& block) {
  if (block.state == GuardedBlock::State::kNone) {
    die(block, "invalid free of an unknown address: ", pointer_to(address), " is in no block");
  }
  if (address == block.start) die(block, "double free: ", block, " was already freed");
  die(block, "invalid free of an interior address: ", pointer_to(address), " is at offset ",
      static_cast<ptrdiff_t>(address - block.start), " in ", block);
}

void die_of_wrong_size(const GuardedBlock& block, size_t stated_size) {
  die(block, "wrong size in sized delete: ", block, " was freed as ", stated_size);
}

void die_of_wrong_alignment(const GuardedBlock& block, size_t stated_alignment) {
  die(block, "wrong alignment: ", block, " was aligned to ", block.alignment, " and freed as ",
      stated_alignment);
}

void die_of_wrong_family(const GuardedBlock& block, Family freed_by) {
  constexpr std::array<const char*, 3> kMakers = {"malloc", "new", "new[]"};
  constexpr std::array<const char*, 3> kFreers = {"free or realloc", "delete", "delete[]"};
  die(block, "mismatched free: ", block, " came from ", kMakers[static_cast<size_t>(block.family)],
      " and went to ", kFreers[static_cast<size_t>(freed_by)]);
}

void die_of_wrong_heap(uintptr_t address, const GuardedBlock& block) {
  die(block, "wrong heap: ", pointer_to(address),
      " is not a block of the heap that it was given to");
}

void die_of_damage(const GuardedBlock& block, ptrdiff_t offset) {
  const char* kind = offset < 0 ? "underrun" : "overrun";
  if (block.state != GuardedBlock::State::kLive) kind = "write after free";
  die(block, kind, ": ", block, " was written at offset ", offset);
}

}  // namespace symalloc::inspect
