#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstring>
#include <stdexcept>
#include <system_error>

#include "src/base/settings.h"
#include "src/cli/commands.h"
#include "src/cli/files.h"
#include "src/cli/interruption.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

namespace fs = std::filesystem;

// As in the shell.
constexpr int kCannotExecute = 126;
constexpr int kNotFound = 127;

std::string variable_of(Setting setting) { return setting_info(setting).names[0]; }

// With exec, nothing stands between the program and its streams, signals and exit status.
int become(const std::vector<std::string>& command, const Environment& environment) {
  const int error = replace_process(command, environment);
  warn(command.front() + ": " + (error == ENOENT ? "command not found" : std::strerror(error)));
  return error == ENOENT ? kNotFound : kCannotExecute;
}

// Returns its status as wait gives it. It gets the signals that are sent to us.
int run_as_child(const std::vector<std::string>& command, const Environment& environment) {
  sigset_t signals;
  sigset_t before;
  sigemptyset(&signals);
  for (const int number : {SIGCHLD, SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGUSR1, SIGUSR2})
    sigaddset(&signals, number);
  sigprocmask(SIG_BLOCK, &signals, &before);
  const auto on_child = std::signal(SIGCHLD, SIG_DFL);
  const pid_t child = fork();
  if (child < 0) throw std::system_error(errno, std::generic_category(), "cannot start a process");
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    std::signal(SIGCHLD, on_child);
    sigprocmask(SIG_SETMASK, &before, nullptr);
    _exit(become(command, environment));
  }
  int status = 0;
  for (siginfo_t signal{}; waitpid(child, &status, WNOHANG) == 0;) {
    // A terminal sends its own to both of us.
    if (sigwaitinfo(&signals, &signal) > 0 && signal.si_code <= 0) kill(child, signal.si_signo);
  }
  return status;
}

// Each process notes its verdict in a file rather than in its status, so that a compiler's leak
// does not stop the build, and a script cannot hide one.
int run_for_leaks(const std::vector<std::string>& command, Environment environment) {
  const fs::path log = make_temporary_file("");
  environment.emplace_back(variable_of(Setting::kLeaks), "on");
  environment.emplace_back(kLeakLogVariable, log);
  const int status = run_as_child(command, environment);
  const std::string verdicts = read_file(log);
  fs::remove(log);
  if (verdicts.empty() && (status == 0 || WIFSIGNALED(status)))
    warn("nothing was searched for leaks: that happens when a process calls exit");
  if (WIFSIGNALED(status)) {
    const rlimit no_core{};
    setrlimit(RLIMIT_CORE, &no_core);
    die_of(WTERMSIG(status));
  }
  const bool has_leaks = verdicts.find(kHasLeaks) != std::string::npos;
  return status == 0 && has_leaks ? kStatusOfLeaks : WEXITSTATUS(status);
}

}  // namespace

int run(const RunOptions& options) {
  const auto proxy = find_proxy();
  if (!proxy) {
    throw std::runtime_error(
        "cannot find libsymalloc_proxy.so.0 in " +
        (own_path().parent_path().parent_path() / "lib/symalloc/jemalloc").string());
  }
  Environment environment = preload_environment({*proxy});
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
  if (!options.moment.empty())
    environment.emplace_back(variable_of(Setting::kProfileAt), options.moment);

  if (const auto file = find_program(options.command.front())) {
    const std::string obstacle = inspect_program(*file).obstacle;
    if (!obstacle.empty()) warn(obstacle + ", so it runs without symalloc");
  }
  return options.leaks ? run_for_leaks(options.command, environment)
                       : become(options.command, environment);
}

}  // namespace symalloc::cli
