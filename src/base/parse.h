// Values as people type them. Every parser ignores case and surrounding white space.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace symalloc {

enum class AfterSuffix {
  kUnitOnly,  // "B" or "iB" at most, so that a slip such as "1g512m" is reported.
  kAnything,  // OpenSHMEM ignores whatever follows the suffix.
};

// Bytes from "4096", "512M", "1.5g" or " 2 GiB". Suffixes are powers of 1,024; fractions round up.
std::optional<uint64_t> parse_size(std::string_view text,
                                   AfterSuffix after_suffix = AfterSuffix::kUnitOnly);

// Milliseconds from "250", "250ms", "1.5s" or "2 min".
std::optional<uint64_t> parse_milliseconds(std::string_view text);

std::optional<uint64_t> parse_count(std::string_view text);

// Decimal, 0x hexadecimal or 0 octal, as glibc reads its own settings; or else a size. A negative
// number wraps around.
std::optional<uint64_t> parse_c_number(std::string_view text);

// 1, on, yes or true; 0, off, no or false.
std::optional<bool> parse_switch(std::string_view text);

// Whether `text` is `word`, which is in lower case.
bool is_word(std::string_view text, std::string_view word);

}  // namespace symalloc
