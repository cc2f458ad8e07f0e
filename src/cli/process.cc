#include "src/cli/process.h"

#include <fcntl.h>
#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <chrono>
#include <cmath>
#include <cstring>
#include <optional>
#include <system_error>
#include <thread>

#include "src/base/bits.h"

namespace symalloc::cli {
namespace {

using Clock = std::chrono::steady_clock;

// What the child leaves for the parent. The clock starts in the child, so that fork is not timed.
struct Start {
  Clock::time_point time;
  int error = 0;
};

// It follows that in the file, if a keeper has seen it.
struct End {
  Clock::time_point time;
  int status = 0;
  rusage usage{};
};

template <typename Record>
std::optional<Record> read_record(const ScratchFile& file, off_t offset) {
  Record record;
  const bool is_whole = pread(file.descriptor(), &record, sizeof record, offset) == sizeof record;
  return is_whole ? std::optional(record) : std::nullopt;
}

// Where the kernel cannot say when a child ends. It notices up to a millisecond late.
bool is_still_there_after(pid_t child, double seconds) {
  const auto deadline = Clock::now() + std::chrono::duration<double>(seconds);
  do {
    siginfo_t ended{};
    const int result = waitid(P_PID, static_cast<id_t>(child), &ended, WEXITED | WNOHANG | WNOWAIT);
    if (result != 0 || ended.si_pid != 0) return false;
    std::this_thread::sleep_for(std::chrono::milliseconds(1));
  } while (Clock::now() < deadline);
  return true;
}

[[noreturn]] void throw_errno(const char* what) {
  throw std::system_error(errno, std::generic_category(), what);
}

// Returns only in the child that is to be the command. Neither outlives its parent.
void become_keeper(Keeper keeper, int report) {
  sigset_t signals;
  sigset_t before;
  sigfillset(&signals);
  sigprocmask(SIG_SETMASK, &signals, &before);
  prctl(PR_SET_CHILD_SUBREAPER, 1);
  const pid_t command = fork();
  prctl(PR_SET_PDEATHSIG, SIGKILL);
  if (command == 0) return void(sigprocmask(SIG_SETMASK, &before, nullptr));
  std::optional<End> end;
  int status = 0;
  for (pid_t ended = 0; (ended = waitpid(-1, &status, 0)) > 0;) {
    if (ended == command) end = End{Clock::now(), status};
    if (!end) continue;
    getrusage(RUSAGE_CHILDREN, &end->usage);
    if (pwrite(report, &*end, sizeof *end, sizeof(Start)) < 0) break;
    sigpending(&signals);
    if (keeper == Keeper::kUntilCommandEnds && sigismember(&signals, kKeepAll) == 0) break;
  }
  _exit(1);  // That is the outcome only if it has left no record.
}

double seconds_in(const timeval& time) {
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_usec) / 1e6;
}

[[noreturn]] void become_child(const Launch& launch, int report) {
  const int null = open("/dev/null", O_RDWR | O_CLOEXEC);
  dup2(launch.input < 0 ? null : launch.input, STDIN_FILENO);
  dup2(launch.output < 0 ? null : launch.output, STDOUT_FILENO);
  dup2(launch.errors < 0 ? null : launch.errors, STDERR_FILENO);
  Start start{Clock::now()};
  if (pwrite(report, &start, sizeof start, 0) > 0) {
    start.error = replace_process(launch.arguments, launch.environment);
  }
  _exit(pwrite(report, &start, sizeof start, 0) > 0 ? 127 : 126);
}

std::string failure_of(int status) {
  if (WIFSIGNALED(status)) {
    return "signal " + std::to_string(WTERMSIG(status)) + " (" + strsignal(WTERMSIG(status)) + ")";
  }
  return WEXITSTATUS(status) == 0 ? "" : "exit status " + std::to_string(WEXITSTATUS(status));
}

}  // namespace

ScratchFile::ScratchFile(const std::string& content) : file_(std::tmpfile(), std::fclose) {
  if (file_ == nullptr || fcntl(descriptor(), F_SETFD, FD_CLOEXEC) != 0 ||
      pwrite(descriptor(), content.data(), content.size(), 0) != std::ssize(content)) {
    throw_errno("cannot make a temporary file");
  }
}

void ScratchFile::for_each_piece(const std::function<void(std::string_view)>& visit) const {
  std::array<char, 16 * kKiB> piece{};
  off_t offset = 0;
  for (ssize_t length = 0;
       (length = pread(descriptor(), piece.data(), piece.size(), offset)) > 0;) {
    visit({piece.data(), static_cast<size_t>(length)});
    offset += length;
  }
}

void ScratchFile::for_each_line(const std::function<void(std::string_view)>& visit) const {
  std::string line;
  for_each_piece([&](std::string_view piece) {
    for (size_t end = 0; (end = piece.find('\n')) != std::string_view::npos;) {
      visit(line.append(piece.substr(0, end)));
      line.clear();
      piece.remove_prefix(end + 1);
    }
    line += piece;
  });
}

std::string ScratchFile::text() const {
  std::string text;
  for_each_piece([&](std::string_view piece) { text += piece; });
  return text;
}

std::string ScratchFile::last_line() const {
  constexpr size_t kLongest = 200;
  std::string tail;
  for_each_piece([&](std::string_view piece) {
    tail += piece;
    tail.erase(0, subtract_or_zero(tail.size(), kLongest));
  });
  tail.erase(tail.find_last_not_of('\n') + 1);
  return tail.substr(tail.rfind('\n') + 1);
}

size_t ScratchFile::hash() const {
  size_t hash = 0;
  for_each_piece(
      [&](std::string_view piece) { hash = hash * 31 + std::hash<std::string_view>()(piece); });
  return hash;
}

Process::Process(const Launch& launch, const std::function<void()>& prepare) {
  std::signal(SIGCHLD, SIG_DFL);  // If it is ignored, there is no child to wait for.

  // The kernel starts a program's peak at that of the memory which exec replaced. After vfork or
  // posix_spawn that is all of ours. After fork it is only what we have written to, which is less
  // than a program needs to load libc, as long as we hold no command's output.
  id_ = fork();
  if (id_ < 0) throw_errno("cannot start a process");
  if (id_ > 0) return;
  if (prepare) prepare();
  if (launch.keeper != Keeper::kNone) become_keeper(launch.keeper, report_.descriptor());
  become_child(launch, report_.descriptor());
}

Process::~Process() {
  if (id_ != 0 && kill(id_, SIGKILL) == 0) waitpid(id_, nullptr, 0);
}

bool Process::outlasts(double seconds) const {
  constexpr long kPidfdOpen = 434;  // On every architecture, since Linux 5.3.
  pollfd watch{static_cast<int>(syscall(kPidfdOpen, id_, 0)), POLLIN, 0};
  if (watch.fd < 0) return is_still_there_after(id_, seconds);
  const bool running = poll(&watch, 1, static_cast<int>(std::ceil(seconds * 1000))) <= 0;
  close(watch.fd);
  return running;
}

std::string Process::command_failure() const {
  const auto end = read_record<End>(report_, sizeof(Start));
  if (!end) return "";
  const int error = read_record<Start>(report_, 0)->error;
  return error != 0 ? std::strerror(error) : failure_of(end->status);
}

Outcome Process::finish() {
  End end;
  if (wait4(std::exchange(id_, 0), &end.status, 0, &end.usage) < 0) {
    throw_errno("cannot wait for a process");
  }
  end.time = Clock::now();
  const auto [time, status, usage] = read_record<End>(report_, sizeof(Start)).value_or(end);

  const auto start = read_record<Start>(report_, 0);
  if (!start) return {"did not start"};
  if (start->error != 0) return {std::strerror(start->error)};
  return {failure_of(status),
          std::chrono::duration<double>(time - start->time).count(),
          static_cast<double>(usage.ru_maxrss) * kKiB,
          static_cast<double>(usage.ru_minflt + usage.ru_majflt),
          seconds_in(usage.ru_utime) + seconds_in(usage.ru_stime),
          WIFSIGNALED(status) ? WTERMSIG(status) : 0};
}

Outcome run_process(const Launch& launch) {
  Process process(launch);
  if (launch.timeout_seconds > 0 && process.outlasts(launch.timeout_seconds)) return {"timed out"};
  return process.finish();
}

int replace_process(const std::vector<std::string>& arguments, const Environment& environment) {
  for (const auto& [name, value] : environment) setenv(name.c_str(), value.c_str(), 1);
  std::vector<char*> pointers;
  pointers.reserve(arguments.size() + 1);
  for (const std::string& argument : arguments)
    pointers.push_back(const_cast<char*>(argument.c_str()));
  pointers.push_back(nullptr);
  execvp(pointers[0], pointers.data());
  return errno;
}

}  // namespace symalloc::cli
