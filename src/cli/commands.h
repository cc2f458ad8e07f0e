// The three things that `symalloc` does. Each returns the exit status, or throws a message.
#pragma once

#include <string>
#include <vector>

#include "src/cli/runner.h"

namespace symalloc::cli {

struct RunOptions {
  std::vector<std::string> command;
  bool stats = false;
  bool check = false;
  std::string profile;
};

// Returns only if the command could not be started.
int run(const RunOptions& options);

struct CompareOptions {
  Job job;
  std::vector<std::string> peers;  // Each is NAME=PATH.
  std::vector<std::string> only;
  std::string json;
  std::string plot;
  bool quiet = false;
};

int compare(const CompareOptions& options);

int list_settings();

}  // namespace symalloc::cli
