#include "src/cli/plot.h"

#include <stdexcept>
#include <utility>

#include "src/base/parse.h"
#include "src/cli/process.h"

namespace symalloc::cli {

// scatter.py, which the BUILD file builds in, so that the command is one file wherever it goes.
extern const char* const kScatterScript;

namespace {

// Every python gets -I, or it would import a json.py that happens to lie in the current folder.
std::string python_with_matplotlib() {
  for (const char* python : {"/usr/bin/python3", "python3"}) {
    if (run_process({{python, "-I", "-c", "import matplotlib"}}).failure.empty()) return python;
  }
  throw std::runtime_error("--plot needs Python's matplotlib (on Debian: python3-matplotlib)");
}

}  // namespace

Plotter::Plotter(std::filesystem::path file) : file_(std::move(file)) {
  const std::string extension = file_.extension();
  if (!is_word(extension, ".svg") && !is_word(extension, ".png")) {
    throw std::runtime_error("--plot " + file_.string() + ": the name must end in .svg or .png");
  }
  python_ = python_with_matplotlib();
}

void Plotter::draw(const std::string& chart) const {
  const ScratchFile input(chart);
  const ScratchFile errors;
  Launch launch{{python_, "-I", "-c", kScatterScript, file_}};
  launch.input = input.descriptor();
  launch.errors = errors.descriptor();
  if (!run_process(launch).failure.empty()) {
    throw std::runtime_error("cannot draw " + file_.string() + ": " + errors.last_line());
  }
}

}  // namespace symalloc::cli
