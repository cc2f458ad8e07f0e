// A collective call, as far as all PEs must agree on it.
#pragma once

#include <array>
#include <cstdint>

#include "src/base/compiler.h"

namespace symalloc::transport {

// Routines with the same operation may meet: shmalloc on one PE matches shmem_malloc on another.
enum class Operation : uint8_t {
  kBarrier,
  kSync,
  kFinalize,
  kAllocate,
  kAllocateZeroed,
  kReallocate,
  kFree,
  kRegister,
  kUnregister,
  kSplitStrided,
  kSplit2d,
  kDestroyTeam,
  kBroadcast,
  kCollect,
  kAllToAll,
  kReduce,
};

struct Argument {
  enum class Format : uint8_t { kUnsigned, kSigned, kAddress };

  const char* name = nullptr;  // Null leaves the argument out of messages.
  uint64_t value = 0;
  Format format = Format::kUnsigned;
};

inline Argument signed_argument(const char* name, int64_t value) {
  return {name, static_cast<uint64_t>(value), Argument::Format::kSigned};
}

struct Call {
  const char* routine;
  Operation operation;
  std::array<Argument, 3> arguments{};

  // The high bits are the well-mixed ones. The multiplier is 2^64 over the golden ratio.
  SYMALLOC_ALWAYS_INLINE uint64_t digest() const {
    uint64_t hash = static_cast<uint64_t>(operation);
    const auto mix = [&hash](uint64_t value) {
      hash = ((hash ^ (hash >> 32)) + 1) * 0x9e3779b97f4a7c15 + value;
    };
    for (const Argument& argument : arguments) mix(argument.value);
    mix(0);
    return hash;
  }
};

}  // namespace symalloc::transport
