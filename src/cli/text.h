// The user's text and our numbers, made fit to show.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace symalloc::cli {

// Bytes that are not UTF-8 become \xNN.
std::string valid_utf8(std::string_view text);

// As valid_utf8, and control characters too, which a terminal would obey and XML forbids.
std::string printable(std::string_view text);

// The command as one would type it, on one line.
std::string quoted_command(const std::vector<std::string>& arguments);

// Empty if the line lacks either end.
std::string_view between(std::string_view line, std::string_view before, std::string_view after);

std::string fixed(double value, int decimals);

// Lines up columns: the first to the left, the others to the right. A row shorter than the first
// ends in a remark, which widens no column.
std::string aligned(const std::vector<std::vector<std::string>>& rows);

// Prints a line on standard error, after "symalloc: ".
void warn(std::string_view message);

}  // namespace symalloc::cli
