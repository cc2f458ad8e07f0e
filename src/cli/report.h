// The results of a comparison, for people.
#pragma once

#include <string>

#include "src/cli/results.h"

namespace symalloc::cli {

std::string text_of(const Results& results);

// A page that needs no other file. The picture is SVG, or empty.
std::string page_of(const Results& results, const std::string& picture);

}  // namespace symalloc::cli
