// The command line of `symalloc`.
#include <symalloc/symalloc.h>

#include <CLI/CLI.hpp>
#include <algorithm>
#include <iostream>

#include "src/cli/commands.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

constexpr const char* kVersion = "symalloc " SYMALLOC_VERSION;

// As env and timeout do, so that our failures can be told from the command's.
constexpr int kOwnFailure = 125;

// Adds the user's command to the usage line. CLI11 never sees it, for it would reinterpret
// arguments such as "[a,b]".
class HelpFormatter : public CLI::Formatter {
 public:
  std::string make_usage(const CLI::App* app, std::string name) const override {
    std::string usage = Formatter::make_usage(app, std::move(name));
    if (app->get_prefix_command()) usage.insert(usage.find('\n'), " -- COMMAND [ARGUMENT...]");
    return usage;
  }
};

CLI::App* add_run(CLI::App& app, RunOptions& options) {
  CLI::App* run = app.add_subcommand("run", "Run a program on symalloc")->prefix_command();
  run->add_flag("--stats", options.stats, "Print statistics at exit");
  run->add_flag("--check", options.check, "Abort on a misuse of the heap, and say which");
  run->add_option("--profile", options.profile, "Write a heap profile for pprof at exit")
      ->option_text("FILE");
  return run;
}

CLI::App* add_compare(CLI::App& app, CompareOptions& options) {
  CLI::App* compare =
      app.add_subcommand("compare", "Measure a program on every allocator installed")
          ->prefix_command();
  Job& job = options.job;
  compare->add_option("--json", options.json, "Write the results as JSON")->option_text("FILE");
  compare->add_option("--plot", options.plot, "Plot time against memory, as .svg or .png")
      ->option_text("FILE");
  compare->add_option("-n,--repetitions", job.repetitions, "Runs on each allocator (default: 7)")
      ->check(CLI::Range(1, 1000))
      ->option_text("N");
  compare->add_option("--peer", options.peers, "Add an allocator, or replace the one of that name")
      ->allow_extra_args(false)
      ->option_text("NAME=PATH");
  compare->add_option("--only", options.only, "Use these allocators; ratios are to the first")
      ->allow_extra_args(false)
      ->delimiter(',')
      ->option_text("NAME,...");
  compare->add_option("--timeout", job.timeout_seconds, "Fail a run that takes longer")
      ->check(CLI::Range(0.001, 1e6))
      ->option_text("SECONDS");
  compare->add_flag("--same-output", job.same_output, "Fail a run whose output differs from most");
  compare->add_flag("--keep-output", job.keep_output, "Put each run's output into the JSON");
  compare->add_flag_callback(
      "--no-warm-up", [&job] { job.warm_up = false; }, "Leave out the untimed first run");
  compare->add_flag("-q,--quiet", options.quiet, "Print no table");
  return compare;
}

// `from_dashes` is the rest of the command line from the first "--". That is ours only if the
// command has not begun before it.
std::vector<std::string> command_of(const CLI::App& subcommand,
                                    const std::vector<std::string>& from_dashes) {
  std::vector<std::string> command = subcommand.remaining();
  if (!command.empty() && command.front().starts_with('-'))
    throw CLI::ExtrasError({command.front()});
  const int ours = command.empty() && !from_dashes.empty() ? 1 : 0;
  command.insert(command.end(), from_dashes.begin() + ours, from_dashes.end());
  if (command.empty()) throw CLI::RequiredError("A command");
  return command;
}

int dispatch(int argc, char** argv) {
  CLI::App app("Try the symalloc memory allocator on any program.", "symalloc");
  app.formatter(std::make_shared<HelpFormatter>());
  app.set_version_flag("--version", kVersion);
  app.require_subcommand(0, 1);
  RunOptions run_options;
  CompareOptions compare_options;
  const CLI::App* run_command = add_run(app, run_options);
  const CLI::App* compare_command = add_compare(app, compare_options);
  const CLI::App* settings_command =
      app.add_subcommand("settings", "List every setting with its value and meaning");

  char** const dashes = std::find(argv, argv + argc, std::string_view("--"));
  const std::vector<std::string> from_dashes(dashes, argv + argc);
  try {
    app.parse(static_cast<int>(dashes - argv), argv);
    if (run_command->parsed()) {
      run_options.command = command_of(*run_command, from_dashes);
      return run(run_options);
    }
    if (compare_command->parsed()) {
      compare_options.job.command = command_of(*compare_command, from_dashes);
      return compare(compare_options);
    }
    if (settings_command->parsed()) return list_settings();
    std::cerr << app.help();
  } catch (const CLI::Success& request) {
    return app.exit(request);
  } catch (const CLI::ParseError& error) {
    warn(std::string(error.what()) + "; see --help");
  }
  return kOwnFailure;
}

}  // namespace
}  // namespace symalloc::cli

int main(int argc, char** argv) {
  try {
    const int status = symalloc::cli::dispatch(argc, argv);
    if (std::cout.flush()) return status;
    symalloc::cli::warn("cannot write to standard output");
  } catch (const std::exception& error) {
    symalloc::cli::warn(error.what());
  }
  return symalloc::cli::kOwnFailure;
}
