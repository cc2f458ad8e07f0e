// Runs one process to its end, and tells what it cost.
#pragma once

#include <sys/types.h>

#include <csignal>
#include <cstdio>
#include <functional>
#include <memory>
#include <string>
#include <utility>
#include <vector>

namespace symalloc::cli {

// Variables to set on top of our own environment.
using Environment = std::vector<std::pair<std::string, std::string>>;

// A file without a name. Unlike a pipe it needs no reader, which would compete with the process.
class ScratchFile {
 public:
  explicit ScratchFile(const std::string& content = "");

  int descriptor() const { return fileno(file_.get()); }
  std::string text() const;
  std::string last_line() const;
  size_t hash() const;
  void for_each_line(const std::function<void(std::string_view)>& visit) const;

 private:
  void for_each_piece(const std::function<void(std::string_view)>& visit) const;

  std::unique_ptr<FILE, int (*)(FILE*)> file_;
};

// A keeper is a process between us and the command, which adopts its orphans. So all that the
// command starts can be found, and is paid for.
enum class Keeper { kNone, kUntilCommandEnds, kUntilAllEnd };
// Makes a keeper stay until all have ended. Ctrl-C sends it too.
inline constexpr int kKeepAll = SIGINT;

struct Launch {
  std::vector<std::string> arguments;
  Environment environment = {};
  // Descriptors for the three streams; a negative one stands for /dev/null.
  int input = -1;
  int output = -1;
  int errors = -1;
  double timeout_seconds = 0;  // Zero for no limit.
  Keeper keeper = Keeper::kNone;
};

struct Outcome {
  std::string failure;  // Empty if the process exited with status 0.
  double seconds = 0;
  double peak_bytes = 0;   // Of the largest among the processes that were waited for.
  double page_faults = 0;  // These two are of all those together.
  double cpu_seconds = 0;
  int signal = 0;  // That ended it.
};

// One run of a command. It is killed if it still runs when this ends.
class Process {
 public:
  // `prepare` is called in the child, before its clock starts.
  explicit Process(const Launch& launch, const std::function<void()>& prepare = {});
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  pid_t id() const { return id_; }  // Its keeper's, if it has one.

  // A signal may cut the wait short.
  bool outlasts(double seconds) const;

  // As in its Outcome, once the command has ended, though its keeper may go on.
  std::string command_failure() const;

  // Waits for its end.
  Outcome finish();

 private:
  ScratchFile report_;
  pid_t id_ = 0;  // Zero once it has been waited for.
};

Outcome run_process(const Launch& launch);

// Becomes the command. Returns only on failure, with the error number.
int replace_process(const std::vector<std::string>& arguments, const Environment& environment);

}  // namespace symalloc::cli
