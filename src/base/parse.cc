#include "src/base/parse.h"

#include <algorithm>
#include <initializer_list>

namespace symalloc {
namespace {

// <cctype> depends on the locale, which the first malloc precedes.
bool is_space(char c) { return c == ' ' || (c >= '\t' && c <= '\r'); }
bool is_digit(char c) { return c >= '0' && c <= '9'; }
char to_lower(char c) { return c >= 'A' && c <= 'Z' ? static_cast<char>(c - 'A' + 'a') : c; }

std::string_view trim(std::string_view text) {
  while (!text.empty() && is_space(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_space(text.back())) text.remove_suffix(1);
  return text;
}

bool is_any_word(std::string_view text, std::initializer_list<std::string_view> words) {
  return std::any_of(words.begin(), words.end(),
                     [text](std::string_view word) { return is_word(text, word); });
}

std::string_view take_digits(std::string_view& text) {
  size_t count = 0;
  while (count < text.size() && is_digit(text[count])) ++count;
  const std::string_view digits(text.data(), count);
  text.remove_prefix(count);
  return digits;
}

// A decimal number and the text after it.
struct Quantity {
  std::string_view whole;
  std::string_view fraction;
  std::string_view unit;
};

Quantity split_quantity(std::string_view text) {
  Quantity quantity;
  text = trim(text);
  quantity.whole = take_digits(text);
  if (text.starts_with('.')) {
    text.remove_prefix(1);
    quantity.fraction = take_digits(text);
  }
  quantity.unit = trim(text);
  return quantity;
}

// The number times `factor`, rounded up. Exact, where floating point would not be.
std::optional<uint64_t> scale(const Quantity& quantity, uint64_t factor) {
  if (quantity.whole.empty() && quantity.fraction.empty()) return std::nullopt;
  uint64_t result = 0;
  for (const char digit : quantity.whole) {
    if (__builtin_mul_overflow(result, 10, &result) ||
        __builtin_add_overflow(result, static_cast<uint64_t>(digit - '0') * factor, &result)) {
      return std::nullopt;
    }
  }
  uint64_t part = 0;
  for (size_t i = quantity.fraction.size(); i-- > 0;) {
    part = (part + static_cast<uint64_t>(quantity.fraction[i] - '0') * factor + 9) / 10;
  }
  if (__builtin_add_overflow(result, part, &result)) return std::nullopt;
  return result;
}

// Not std::from_chars, which in libc++ needs libm.
std::optional<uint64_t> parse_in_base(std::string_view digits, uint64_t base) {
  uint64_t result = 0;
  for (const char digit : digits) {
    const size_t value = std::string_view("0123456789abcdef").find(to_lower(digit));
    if (value >= base || __builtin_mul_overflow(result, base, &result) ||
        __builtin_add_overflow(result, value, &result)) {
      return std::nullopt;
    }
  }
  return digits.empty() ? std::nullopt : std::optional(result);
}

}  // namespace

bool is_word(std::string_view text, std::string_view word) {
  text = trim(text);
  return std::equal(text.begin(), text.end(), word.begin(), word.end(),
                    [](char given, char wanted) { return to_lower(given) == wanted; });
}

std::optional<uint64_t> parse_size(std::string_view text, AfterSuffix after_suffix) {
  const Quantity quantity = split_quantity(text);
  if (is_any_word(quantity.unit, {"", "b", "bytes"})) return scale(quantity, 1);
  const size_t power = std::string_view("kmgt").find(to_lower(quantity.unit.front()));
  if (power == std::string_view::npos) return std::nullopt;
  std::string_view rest = quantity.unit;
  rest.remove_prefix(1);
  if (after_suffix == AfterSuffix::kUnitOnly && !is_any_word(rest, {"", "b", "i", "ib"})) {
    return std::nullopt;
  }
  return scale(quantity, uint64_t{1024} << (10 * power));
}

std::optional<uint64_t> parse_milliseconds(std::string_view text) {
  const Quantity quantity = split_quantity(text);
  if (is_any_word(quantity.unit, {"", "ms"})) return scale(quantity, 1);
  if (is_any_word(quantity.unit, {"s", "sec"})) return scale(quantity, 1000);
  if (is_any_word(quantity.unit, {"m", "min"})) return scale(quantity, 60'000);
  return std::nullopt;
}

std::optional<uint64_t> parse_count(std::string_view text) {
  const Quantity quantity = split_quantity(text);
  if (!quantity.fraction.empty() || !quantity.unit.empty()) return std::nullopt;
  return scale(quantity, 1);
}

std::optional<uint64_t> parse_c_number(std::string_view text) {
  text = trim(text);
  const bool is_negative = text.starts_with('-');
  if (is_negative || text.starts_with('+')) text.remove_prefix(1);
  std::optional<uint64_t> number = parse_size(text);
  if (text.size() > 1 && text[0] == '0') {
    const bool is_hexadecimal = to_lower(text[1]) == 'x';
    text.remove_prefix(is_hexadecimal ? 2 : 1);
    if (const auto value = parse_in_base(text, is_hexadecimal ? 16 : 8)) number = value;
  }
  return number && is_negative ? 0 - *number : number;
}

std::optional<bool> parse_switch(std::string_view text) {
  if (is_any_word(text, {"1", "on", "yes", "true"})) return true;
  if (is_any_word(text, {"0", "off", "no", "false"})) return false;
  return std::nullopt;
}

}  // namespace symalloc
