#include <cstring>
#include <stdexcept>

#include "src/base/settings.h"
#include "src/cli/commands.h"
#include "src/cli/output_file.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

namespace fs = std::filesystem;

// As in the shell.
constexpr int kCannotExecute = 126;
constexpr int kNotFound = 127;

std::string variable_of(Setting setting) { return setting_info(setting).names[0]; }

}  // namespace

int run(const RunOptions& options) {
  const auto proxy = find_proxy();
  if (!proxy) {
    throw std::runtime_error(
        "cannot find libsymalloc_proxy.so.0 in " +
        (own_path().parent_path().parent_path() / "lib/symalloc/jemalloc").string());
  }
  Environment environment = preload_environment(*proxy);
  // All that this does is keep a newer libtbb from opening hwloc with RTLD_DEEPBIND, which aborts
  // under any other malloc. Our libraries see to that only for a libtbb that is there at the start.
  constexpr const char* kNoDeepBinding = "TBB_ENABLE_SANITIZERS";
  if (find_variable(kNoDeepBinding) == nullptr) environment.emplace_back(kNoDeepBinding, "1");
  // SYMALLOC_STATS=json already asks for statistics, and says in which form.
  if (options.stats && read_setting(Setting::kStats).number.value_or(0) == 0) {
    environment.emplace_back(variable_of(Setting::kStats), "text");
  }
  if (options.check) environment.emplace_back(variable_of(Setting::kCheck), "on");
  if (!options.profile.empty()) {
    require_writable(options.profile);
    // Absolute, because the program may change folder.
    environment.emplace_back(variable_of(Setting::kProfile), fs::absolute(options.profile));
  }

  const std::string& name = options.command.front();
  if (const auto file = find_program(name)) {
    const std::string obstacle = inspect_program(*file).obstacle;
    if (!obstacle.empty()) warn(obstacle + ", so it runs without symalloc");
  }

  // With exec, nothing stands between the program and its streams, signals and exit status.
  const int error = replace_process(options.command, environment);
  warn(name + ": " + (error == ENOENT ? "command not found" : std::strerror(error)));
  return error == ENOENT ? kNotFound : kCannotExecute;
}

}  // namespace symalloc::cli
