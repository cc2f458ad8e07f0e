// The things that `symalloc` does. Each returns the exit status, or throws a message.
#pragma once

#include <sys/types.h>

#include <string>
#include <vector>

#include "src/cli/results.h"

namespace symalloc::cli {

// As env and timeout do, so that our failures can be told from the command's.
inline constexpr int kOwnFailure = 125;

struct RunOptions {
  std::vector<std::string> command;
  bool stats = false;
  bool check = false;
  bool leaks = false;
  std::string profile;
  std::string moment;
};

// Unless it looks for leaks, it returns only if the command could not be started.
int run(const RunOptions& options);

struct CompareOptions {
  Job job;
  std::vector<std::string> metrics;   // Each is NAME=REGEX.
  std::vector<std::string> peers;     // Each is NAME=PATH.
  std::vector<std::string> settings;  // Each is NAME:VARIABLE=VALUE.
  std::vector<std::string> only;
  std::string load;
  std::string json;
  std::string plot;
  std::string html;
  bool quiet = false;
};

int compare(const CompareOptions& options);

struct StatsOptions {
  pid_t pid = 0;
  bool json = false;
  bool prometheus = false;
  bool watch = false;
  double interval_seconds = 1;
};

int print_statistics(const StatsOptions& options);

struct ProfileOptions {
  pid_t pid = 0;
  std::string file;
  std::string moment;
};

int write_profile(const ProfileOptions& options);

int list_settings();

}  // namespace symalloc::cli
