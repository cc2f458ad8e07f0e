// Draws a chart, through matplotlib in a process of its own.
#pragma once

#include <filesystem>
#include <optional>
#include <string>

namespace symalloc::cli {

// "svg" or "png", or else it throws.
std::string picture_format(const std::filesystem::path& file);

class Plotter {
 public:
  static std::optional<Plotter> find();  // Empty without matplotlib.

  // Returns the picture. `chart` comes from chart_of.
  std::string draw(const std::string& chart, const std::string& format) const;

 private:
  explicit Plotter(const char* python) : python_(python) {}

  const char* python_;
};

}  // namespace symalloc::cli
