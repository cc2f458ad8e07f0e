// A collective call, as far as all PEs must agree on it.
#pragma once

#include <array>
#include <cstdint>

#include "src/base/compiler.h"

namespace symalloc::transport {

// Routines with the same operation may meet: shmalloc on one PE matches shmem_malloc on another.
enum class Operation : uint8_t {
  kBarrier,  // And sync, which is a barrier without the quiet.
  kStep,     // Within one of the others.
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

  // The high bits are the well-mixed ones. The factors are arbitrary odd numbers.
  SYMALLOC_ALWAYS_INLINE uint64_t digest() const {
    return static_cast<uint64_t>(operation) * 0x9e3779b97f4a7c15 +
           arguments[0].value * 0xbf58476d1ce4e5b9 + arguments[1].value * 0x94d049bb133111eb +
           arguments[2].value * 0xd6e8feb86659fd93;
  }
};

}  // namespace symalloc::transport
