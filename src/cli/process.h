// Runs one process to its end, and tells what it cost.
#pragma once

#include <sys/types.h>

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

struct Launch {
  std::vector<std::string> arguments;
  Environment environment = {};
  // Descriptors for the three streams; a negative one stands for /dev/null.
  int input = -1;
  int output = -1;
  int errors = -1;
  double timeout_seconds = 0;  // Zero for no limit.
};

struct Outcome {
  std::string failure;  // Empty if the process exited with status 0.
  double seconds = 0;
  double peak_bytes = 0;   // Of the largest among the process and the children it waited for.
  double page_faults = 0;  // Of all those together.
};

// One run of a command. It is killed if it still runs when this ends.
class Process {
 public:
  // `prepare` is called in the child, before its clock starts.
  explicit Process(const Launch& launch, const std::function<void()>& prepare = {});
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  pid_t id() const { return id_; }

  bool outlasts(double seconds) const;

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
