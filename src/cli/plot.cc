#include "src/cli/plot.h"

#include <stdexcept>

#include "src/base/parse.h"
#include "src/cli/process.h"

namespace symalloc::cli {

// scatter.py, which the BUILD file builds in, so that the command is one file wherever it goes.
extern const char* const kScatterScript;

std::string picture_format(const std::filesystem::path& file) {
  const std::string extension = file.extension();
  if (is_word(extension, ".svg")) return "svg";
  if (is_word(extension, ".png")) return "png";
  throw std::runtime_error("--plot " + file.string() + ": the name must end in .svg or .png");
}

// Every python gets -I, or it would import a json.py that happens to lie in the current folder.
std::optional<Plotter> Plotter::find() {
  for (const char* python : {"/usr/bin/python3", "python3"}) {
    if (run_process({{python, "-I", "-c", "import matplotlib"}}).failure.empty())
      return Plotter(python);
  }
  return std::nullopt;
}

std::string Plotter::draw(const std::string& chart, const std::string& format) const {
  const ScratchFile input(chart);
  const ScratchFile picture;
  const ScratchFile errors;
  Launch launch{{python_, "-I", "-c", kScatterScript, format}};
  launch.input = input.descriptor();
  launch.output = picture.descriptor();
  launch.errors = errors.descriptor();
  if (!run_process(launch).failure.empty())
    throw std::runtime_error("cannot draw the plot: " + errors.last_line());
  return picture.text();
}

}  // namespace symalloc::cli
