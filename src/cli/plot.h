// Draws time against memory, through matplotlib in a process of its own.
#pragma once

#include <filesystem>
#include <string>

namespace symalloc::cli {

class Plotter {
 public:
  // Throws if the format is unknown or matplotlib is missing, so make it before a long run.
  explicit Plotter(std::filesystem::path file);

  // `chart` comes from chart_of.
  void draw(const std::string& chart) const;

 private:
  std::filesystem::path file_;
  std::string python_;
};

}  // namespace symalloc::cli
