// How a debugger's kind of reader finds the heaps in a process, however they were linked.
//
// An ELF note leads to each signpost. Notes are loaded, and survive stripping and --gc-sections.
#pragma once

#include <symalloc/symalloc.h>

#include <array>
#include <cstdint>

#include "src/base/bits.h"

namespace symalloc {

enum class Landmark : uint64_t { kState, kProfile, kUserHeaps, kSymmetricUsage };

// Every release must keep this form and the note's, so that any reader can name the version.
struct Signpost {
  std::array<char, 16> version;
  Landmark landmark;
  uint64_t layout;
  const void* object;
};

// The note's owner and type. It holds the signpost's distance from that very word, in 64 bits.
#define SYMALLOC_NOTE_OWNER "symalloc"
#define SYMALLOC_NOTE_TYPE 0x5349474e

// Tells apart builds of one version. It is of all the types that are read behind a signpost.
template <typename... Types>
constexpr uint64_t layout_of() {
  uint64_t hash = 1;  // Raise it for a change to those types that leaves their sizes alone.
  ((hash = mix(hash, sizeof(Types))), ...);
  return hash;
}

}  // namespace symalloc

#define SYMALLOC_TEXT_OF_TOKEN(token) #token
#define SYMALLOC_TEXT_OF(macro) SYMALLOC_TEXT_OF_TOKEN(macro)

// clang-format off
#define SYMALLOC_SIGNPOST(landmark, layout, object)                                              \
  extern "C" __attribute__((used, visibility("hidden"))) constinit const ::symalloc::Signpost    \
      symalloc_signpost_##landmark{{SYMALLOC_VERSION}, ::symalloc::Landmark::landmark, layout,   \
                                   &(object)};                                                   \
  asm(".pushsection .note.symalloc, \"a\", %note\n"                                              \
      ".balign 4\n"                                                                              \
      ".long 9, 8, " SYMALLOC_TEXT_OF(SYMALLOC_NOTE_TYPE) "\n"                                   \
      ".asciz \"" SYMALLOC_NOTE_OWNER "\"\n"                                                     \
      ".balign 4\n"                                                                              \
      ".quad symalloc_signpost_" #landmark " - .\n"                                              \
      ".popsection")
// clang-format on
