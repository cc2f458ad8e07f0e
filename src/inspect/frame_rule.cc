#include "src/inspect/frame_rule.h"

#include <array>
#include <cstddef>
#include <cstring>
#include <optional>
#include <string_view>

namespace symalloc::inspect {
namespace {

// DWARF's numbers for the registers.
#if defined(__x86_64__)
constexpr uint64_t kFramePointer = 6;
constexpr uint64_t kStackPointer = 7;
#else
constexpr uint64_t kFramePointer = 29;
constexpr uint64_t kStackPointer = 31;
#endif

// The first three have an operand in their low six bits.
enum Instruction : uint8_t {
  kAdvance = 0x40,
  kOffset = 0x80,
  kRestore = 0xc0,
  kNothing = 0x00,
  kAdvance1 = 0x02,
  kAdvance2 = 0x03,
  kAdvance4 = 0x04,
  kOffsetExtended = 0x05,
  kRestoreExtended = 0x06,
  kUndefined = 0x07,
  kRememberState = 0x0a,
  kRestoreState = 0x0b,
  kDefineBase = 0x0c,
  kDefineBaseRegister = 0x0d,
  kDefineBaseOffset = 0x0e,
  kNegateReturnAddressState = 0x2d,  // aarch64's pointer authentication.
  kArgumentsSize = 0x2e,
};

// One record of .eh_frame, after its length.
class Record {
 public:
  explicit Record(const void* start) : next_(static_cast<const uint8_t*>(start)) {
    const auto length = fixed<uint32_t>();
    end_ = next_ + length;
  }
  const uint8_t* position() const { return next_; }
  bool has_more() const { return next_ < end_; }
  void move_to(const uint8_t* position) { next_ = position; }

  template <typename Number>
  Number fixed() {
    Number number = 0;
    std::memcpy(&number, next_, sizeof number);
    next_ += sizeof number;
    return number;
  }

  uint64_t leb128() {
    uint64_t number = 0;
    for (size_t shift = 0;; shift += 7) {
      const uint8_t byte = *next_++;
      number |= uint64_t{byte & 0x7fU} << shift % 64;
      if (byte < 0x80) return number;
    }
  }

 private:
  const uint8_t* next_;
  const uint8_t* end_;
};

// What the entries that share a common information entry have from it.
struct Common {
  uint64_t code_unit = 0;
  uint64_t bytes_in_slot = 0;
  uint64_t return_register = 0;
  size_t pointer_bytes = sizeof(void*);
};

// Of a pointer in that encoding, or 0 if it has no fixed size.
size_t bytes_of_encoded(uint8_t encoding) {
  constexpr std::array<uint8_t, 8> kBytes = {sizeof(void*), 0, 2, 4, 8};
  return kBytes[encoding % kBytes.size()];
}

// Leaves the record at its instructions. Empty if it is unusual, as a signal's frame is.
std::optional<Common> read_common(Record& record) {
  record.fixed<uint32_t>();
  if (record.fixed<uint8_t>() != 1) return std::nullopt;
  const std::string_view letters = reinterpret_cast<const char*>(record.position());
  if (!letters.starts_with('z')) return std::nullopt;
  record.move_to(record.position() + letters.size() + 1);
  Common common;
  common.code_unit = record.leb128();
  common.bytes_in_slot = 0x80 - record.leb128();  // It is one byte, and negative.
  common.return_register = record.fixed<uint8_t>();
  const uint64_t data_bytes = record.leb128();
  const uint8_t* const instructions = record.position() + data_bytes;
  for (const char letter : std::string_view(letters.data() + 1)) {
    if (letter != 'R' && letter != 'P' && letter != 'L') return std::nullopt;
    const size_t bytes = bytes_of_encoded(record.fixed<uint8_t>());
    if (letter != 'L' && bytes == 0) return std::nullopt;
    if (letter == 'R') common.pointer_bytes = bytes;
    if (letter == 'P') record.move_to(record.position() + bytes);
  }
  record.move_to(instructions);
  return common;
}

// In bytes.
struct Row {
  uint64_t base_register = 0;
  uint64_t base_offset = 0;
  uint64_t return_address = 0;
  uint64_t frame_pointer = 0;
  bool is_outermost = false;
};

class Interpreter {
 public:
  Interpreter(const Common& common, uint64_t offset) : common_(common), offset_(offset) {}
  const Row& row() const { return row_; }

  // False at an instruction that is beyond a FrameRule.
  bool run(Record& record) {
    initial_ = row_;
    while (record.has_more() && reached_ <= offset_) {
      if (!step(record)) return false;
    }
    return true;
  }

 private:
  uint64_t* slot_in(Row& row, uint64_t number) const {
    if (number == common_.return_register) return &row.return_address;
    return number == kFramePointer ? &row.frame_pointer : nullptr;
  }
  bool save(uint64_t number, Record& record) {
    const uint64_t bytes = record.leb128() * common_.bytes_in_slot;
    if (uint64_t* slot = slot_in(row_, number)) *slot = bytes;
    return number != kStackPointer;
  }
  bool restore(uint64_t number) {
    if (uint64_t* slot = slot_in(row_, number)) *slot = *slot_in(initial_, number);
    return true;
  }
  bool advance(uint64_t units) {
    reached_ += units * common_.code_unit;
    return true;
  }

  bool step(Record& record) {
    const auto byte = record.fixed<uint8_t>();
    const uint64_t operand = byte % kAdvance;
    switch (byte < kAdvance ? byte : byte - operand) {
      case kAdvance:
        return advance(operand);
      case kAdvance1:
        return advance(record.fixed<uint8_t>());
      case kAdvance2:
        return advance(record.fixed<uint16_t>());
      case kAdvance4:
        return advance(record.fixed<uint32_t>());
      case kOffset:
        return save(operand, record);
      case kOffsetExtended:
        return save(record.leb128(), record);
      case kRestore:
        return restore(operand);
      case kRestoreExtended:
        return restore(record.leb128());
      case kUndefined:
        return row_.is_outermost = record.leb128() == common_.return_register;
      case kRememberState:
        if (remembered_count_ == remembered_.size()) return false;
        remembered_[remembered_count_++] = row_;
        return true;
      case kRestoreState:
        if (remembered_count_ == 0) return false;
        row_ = remembered_[--remembered_count_];
        return true;
      case kDefineBase:
        row_.base_register = record.leb128();
        [[fallthrough]];
      case kDefineBaseOffset:
        row_.base_offset = record.leb128();
        return true;
      case kDefineBaseRegister:
        row_.base_register = record.leb128();
        return true;
      case kArgumentsSize:
        record.leb128();
        return true;
      default:
        return byte == kNothing || byte == kNegateReturnAddressState;
    }
  }

  const Common common_;
  const uint64_t offset_;  // Into the function.
  uint64_t reached_ = 0;
  Row row_;
  Row initial_;
  std::array<Row, 2> remembered_;
  size_t remembered_count_ = 0;
};

FrameRule rule_of(const Row& row) {
  using Kind = FrameRule::Kind;
  if (row.is_outermost) return {Kind::kOutermost};
  const auto words = [](uint64_t bytes) { return static_cast<uint16_t>(bytes / sizeof(void*)); };
  for (const uint64_t bytes : {row.base_offset, row.return_address, row.frame_pointer}) {
    if (words(bytes) * sizeof(void*) != bytes) return {};
  }
  const bool from_stack_pointer = row.base_register == kStackPointer;
  if (row.return_address == 0 || (!from_stack_pointer && row.base_register != kFramePointer))
    return {};
  return {from_stack_pointer ? Kind::kFromStackPointer : Kind::kFromFramePointer,
          words(row.base_offset), words(row.return_address), words(row.frame_pointer)};
}

}  // namespace

FrameRule rule_at(uintptr_t address, uintptr_t function, const void* entry) {
  Record own(entry);
  const uint8_t* const link = own.position();
  Record shared(link - own.fixed<int32_t>());
  const std::optional<Common> common = read_common(shared);
  if (!common) return {};
  own.move_to(own.position() + 2 * common->pointer_bytes);  // The function's start and length.
  const uint64_t data_bytes = own.leb128();
  own.move_to(own.position() + data_bytes);
  Interpreter interpreter(*common, address - function);
  return interpreter.run(shared) && interpreter.run(own) ? rule_of(interpreter.row()) : FrameRule{};
}

}  // namespace symalloc::inspect
