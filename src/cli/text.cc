#include "src/cli/text.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cctype>
#include <iomanip>
#include <iostream>
#include <sstream>

namespace symalloc::cli {
namespace {

struct Character {
  char32_t code = 0;
  size_t length = 0;  // Zero if the text does not start with UTF-8.
};

Character decode(std::string_view text) {
  constexpr std::array<char32_t, 5> kLeastCodeOfLength = {0, 0, 0x80, 0x800, 0x10000};
  const auto lead = static_cast<unsigned char>(text[0]);
  const size_t length = std::countl_one(lead);
  if (length == 0) return {lead, 1};
  if (length == 1 || length > 4 || length > text.size()) return {};
  char32_t code = lead & (0x7fU >> length);
  for (const unsigned char byte : text.substr(1, length - 1)) {
    if (std::countl_one(byte) != 1) return {};
    code = code << 6 | (byte & 0x3fU);
  }
  const bool surrogate = code >= 0xd800 && code <= 0xdfff;
  if (code < kLeastCodeOfLength[length] || code > 0x10ffff || surrogate) return {};
  return {code, length};
}

std::string escape_unless(std::string_view text, bool (*allowed)(char32_t)) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  std::string result;
  while (!text.empty()) {
    const Character character = decode(text);
    if (character.length != 0 && allowed(character.code)) {
      result += text.substr(0, character.length);
      text.remove_prefix(character.length);
    } else {
      const auto byte = static_cast<unsigned char>(text[0]);
      result += {'\\', 'x', kDigits[byte / 16], kDigits[byte % 16]};
      text.remove_prefix(1);
    }
  }
  return result;
}

std::string quoted_argument(const std::string& argument) {
  const auto is_plain = [](unsigned char byte) {
    return std::isalnum(byte) != 0 ||
           std::string_view("%+,-./:=@_").find(char(byte)) != std::string_view::npos;
  };
  if (!argument.empty() && std::all_of(argument.begin(), argument.end(), is_plain)) return argument;
  std::string result = "'";
  for (const char byte : argument) result += byte == '\'' ? "'\\''" : std::string(1, byte);
  return result + "'";
}

size_t width_of(std::string_view text) {
  return std::count_if(text.begin(), text.end(),
                       [](unsigned char byte) { return std::countl_one(byte) != 1; });
}

}  // namespace

std::string valid_utf8(std::string_view text) {
  return escape_unless(text, [](char32_t) { return true; });
}

std::string printable(std::string_view text) {
  return escape_unless(text, [](char32_t code) {
    return code >= ' ' && (code < 0x7f || code > 0x9f) && code != 0xfffe && code != 0xffff;
  });
}

std::string quoted_command(const std::vector<std::string>& arguments) {
  std::string line;
  for (const std::string& argument : arguments) {
    line += (line.empty() ? "" : " ") + quoted_argument(argument);
  }
  return printable(line);
}

std::string_view between(std::string_view line, std::string_view before, std::string_view after) {
  const size_t start = line.find(before);
  const size_t end = line.find(after, start);
  if (end == std::string_view::npos) return {};
  return line.substr(0, end).substr(std::min(start + before.size(), end));
}

std::string fixed(double value, int decimals) {
  std::ostringstream text;
  text << std::fixed << std::setprecision(decimals) << value;
  return text.str();
}

std::string aligned(const std::vector<std::vector<std::string>>& rows) {
  std::vector<size_t> widths(rows.front().size());
  const auto cells_of = [&](const auto& row) {
    return row.size() < widths.size() ? row.size() - 1 : row.size();
  };
  for (const auto& row : rows) {
    for (size_t i = 0; i < cells_of(row); ++i) widths[i] = std::max(widths[i], width_of(row[i]));
  }
  std::string table;
  for (const auto& row : rows) {
    for (size_t i = 0; i < row.size(); ++i) {
      const std::string padding(i < cells_of(row) ? widths[i] - width_of(row[i]) : 0, ' ');
      table += i == 0 ? row[i] + padding : "  " + padding + row[i];
    }
    table.erase(table.find_last_not_of(' ') + 1);
    table += '\n';
  }
  return table;
}

void warn(std::string_view message) { std::cerr << "symalloc: " + printable(message) + "\n"; }

}  // namespace symalloc::cli
