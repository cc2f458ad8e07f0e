// The command line of `symalloc`.
#include <symalloc/symalloc.h>

#include <CLI/CLI.hpp>
#include <algorithm>
#include <iostream>

#include "src/cli/commands.h"
#include "src/cli/conditions.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

constexpr const char* kVersion = "symalloc " SYMALLOC_VERSION;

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
  run->add_flag("--leaks", options.leaks, "At exit, list the blocks that nothing points to");
  CLI::Option* profile =
      run->add_option("--profile", options.profile, "Write a heap profile for pprof at exit")
          ->option_text("FILE");
  run->add_option("--at", options.moment, "Of the blocks that are live at the exit, or at the peak")
      ->check(CLI::IsMember({"exit", "peak"}))
      ->needs(profile)
      ->option_text("WHEN");
  return run;
}

// CLI11's own check of a range lets NaN pass.
CLI::Option* add_seconds(CLI::App& app, const char* name, double& seconds, double least,
                         const char* help) {
  const auto complain = [least](const std::string& text) {
    const double value = std::strtod(text.c_str(), nullptr);
    return value >= least && value <= 1e6 ? ""
                                          : text + " is not from " + fixed(least, 3) + " to 1e6";
  };
  return app.add_option(name, seconds, help)->check(complain)->option_text("SECONDS");
}

CLI::Option* add_list(CLI::App& app, const char* name, std::vector<std::string>& values,
                      const char* form, const char* help) {
  return app.add_option(name, values, help)->allow_extra_args(false)->option_text(form);
}

CLI::Option* add_text(CLI::App& app, const char* name, std::string& value, const char* form,
                      const char* help) {
  const auto complain = [](const std::string& text) { return text.empty() ? "it is empty" : ""; };
  return app.add_option(name, value, help)->check(complain)->option_text(form);
}

// Returns those that say how to measure.
std::vector<CLI::Option*> add_measuring(CLI::App& app, CompareOptions& options) {
  Job& job = options.job;
  CLI::Option* drive =
      add_text(app, "--drive", job.drive, "CMD", "The command is a server, and this is its load");
  return {
      drive,
      add_text(app, "--ready", job.ready, "CMD", "Start the load once this succeeds")->needs(drive),
      add_seconds(app, "--idle", job.idle_seconds, 0, "Rest after the load (default: 5)")
          ->needs(drive),
      add_list(app, "--metric", options.metrics, "NAME=REGEX", "Take a figure from the output"),
      app.add_option("-n,--repetitions", job.repetitions, "Runs on each allocator (default: 7)")
          ->check(CLI::Range(1, 1000))
          ->option_text("N"),
      add_list(app, "--peer", options.peers, "NAME=PATH",
               "Add an allocator, or replace the one of that name"),
      add_list(app, "--env", options.settings, "NAME:VAR=VALUE", "Give one allocator a setting"),
      add_seconds(app, "--timeout", job.timeout_seconds, 0.001, "Fail a run that takes longer"),
      app.add_flag("--same-output", job.same_output, "Fail a run whose output differs from most"),
      app.add_flag("--keep-output", job.keep_output, "Put each run's output into the JSON"),
      app.add_flag_callback(
          "--no-warm-up", [&job] { job.warm_up = false; }, "Leave out the untimed first run")};
}

CLI::App* add_compare(CLI::App& app, CompareOptions& options) {
  CLI::App* compare =
      app.add_subcommand("compare", "Measure a program or a server on every allocator installed")
          ->prefix_command();
  const std::vector<CLI::Option*> measuring = add_measuring(*compare, options);
  add_list(*compare, "--only", options.only, "NAME,...",
           "Use these allocators; ratios are to the first")
      ->delimiter(',');
  compare->add_option("--json", options.json, "Write the results as JSON")->option_text("FILE");
  compare->add_option("--plot", options.plot, "Plot time and memory, as .svg or .png")
      ->option_text("FILE");
  add_text(*compare, "--html", options.html, "FILE", "Write one page that has everything");
  CLI::Option* load =
      add_text(*compare, "--load", options.load, "FILE", "Run nothing; report what --json wrote");
  for (CLI::Option* option : measuring) {
    load->excludes(option);
    option->remove_excludes(load);  // Or the help would say so beside each.
  }
  compare->add_flag("-q,--quiet", options.quiet, "Print no table");
  return compare;
}

void add_pid(CLI::App& app, pid_t& pid) {
  const auto complain = [](const std::string& text) {
    const bool is_number = text.find_first_not_of("0123456789") == std::string::npos;
    return is_number && !text.empty() && text[0] != '0' ? "" : "'" + text + "' is no process's id";
  };
  app.add_option("PID", pid, "A process that runs on symalloc")
      ->check(complain)
      ->required()
      ->option_text(" ");
}

CLI::App* add_stats(CLI::App& app, StatsOptions& options) {
  CLI::App* stats = app.add_subcommand("stats", "Print the statistics of a running process");
  add_pid(*stats, options.pid);
  CLI::Option* json = stats->add_flag("--json", options.json, "As one line of JSON");
  stats->add_flag("--prometheus", options.prometheus, "In Prometheus's text format")
      ->excludes(json);
  CLI::Option* watch = stats->add_flag("--watch", options.watch, "Go on until the process ends");
  add_seconds(*stats, "--interval", options.interval_seconds, 0.001, "Between two (default: 1)")
      ->needs(watch);
  return stats;
}

CLI::App* add_profile(CLI::App& app, ProfileOptions& options) {
  CLI::App* profile = app.add_subcommand("profile", "Write the heap profile of a running process");
  add_pid(*profile, options.pid);
  add_text(*profile, "FILE", options.file, " ", "For pprof")->required();
  profile->add_option("--at", options.moment, "Of the blocks that are live now, or at the peak")
      ->check(CLI::IsMember({"now", "peak"}))
      ->option_text("WHEN");
  return profile;
}

// `from_dashes` is the rest of the command line from the first "--". That is ours only if the
// command has not begun before it.
std::vector<std::string> command_of(const CLI::App& subcommand,
                                    const std::vector<std::string>& from_dashes,
                                    bool is_wanted = true) {
  std::vector<std::string> command = subcommand.remaining();
  if (!command.empty() && command.front().starts_with('-'))
    throw CLI::ExtrasError({command.front()});
  const int ours = command.empty() && !from_dashes.empty() ? 1 : 0;
  command.insert(command.end(), from_dashes.begin() + ours, from_dashes.end());
  if (command.empty() && is_wanted) throw CLI::RequiredError("A command");
  if (!command.empty() && !is_wanted) throw CLI::ExcludesError("--load", "a command");
  return command;
}

int dispatch(int argc, char** argv) {
  CLI::App app("Try the symalloc memory allocator on any program.", "symalloc");
  app.formatter(std::make_shared<HelpFormatter>());
  app.set_version_flag("--version", kVersion);
  app.require_subcommand(0, 1);
  RunOptions run_options;
  CompareOptions compare_options;
  StatsOptions stats_options;
  ProfileOptions profile_options;
  const CLI::App* run_command = add_run(app, run_options);
  const CLI::App* compare_command = add_compare(app, compare_options);
  const CLI::App* stats_command = add_stats(app, stats_options);
  const CLI::App* profile_command = add_profile(app, profile_options);
  const CLI::App* version_command = app.add_subcommand(kVersionSubcommand)->group("");  // Unlisted.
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
      compare_options.job.command =
          command_of(*compare_command, from_dashes, compare_options.load.empty());
      return compare(compare_options);
    }
    if (stats_command->parsed()) return print_statistics(stats_options);
    if (profile_command->parsed()) return write_profile(profile_options);
    if (version_command->parsed()) return print_preloaded_version();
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
