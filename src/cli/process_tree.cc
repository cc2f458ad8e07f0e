#include "src/cli/process_tree.h"

#include <dirent.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <fstream>
#include <map>
#include <optional>
#include <sstream>

#include "src/inspect/report.h"

namespace symalloc::cli {
namespace {

std::ifstream open_in_proc(pid_t id, const char* name) {
  return std::ifstream("/proc/" + std::to_string(id) + "/" + name);
}

std::set<pid_t> all_processes() {
  std::set<pid_t> ids;
  const std::unique_ptr<DIR, int (*)(DIR*)> folder(opendir("/proc"), closedir);
  while (const dirent* entry = folder == nullptr ? nullptr : readdir(folder.get())) {
    if (const auto id = static_cast<pid_t>(std::strtol(entry->d_name, nullptr, 10))) ids.insert(id);
  }
  return ids;
}

struct Descent {
  pid_t parent = 0;
  bool is_fork = false;  // It has not called exec.
};

std::optional<Descent> descent_of(pid_t id) {
  constexpr unsigned kForkedWithoutExec = 0x40;  // The kernel's PF_FORKNOEXEC.
  std::string line;
  std::getline(open_in_proc(id, "stat"), line, '\0');
  std::istringstream fields(line.substr(line.rfind(')') + 1));  // The name may hold anything.
  Descent descent;
  std::string other;
  unsigned flags = 0;
  fields >> other >> descent.parent >> other >> other >> other >> other >> flags;
  descent.is_fork = (flags & kForkedWithoutExec) != 0;
  return fields ? std::optional(descent) : std::nullopt;
}

// As between vfork and exec.
bool has_memory_of(pid_t id, pid_t other) {
  constexpr int kCompareMemory = 1;  // KCMP_VM.
  return syscall(SYS_kcmp, id, other, kCompareMemory, 0, 0) == 0;
}

// Its share of the pages that are no file's. The kernel walks the page tables for this.
std::optional<size_t> proportional_bytes(pid_t id) {
  std::map<std::string, size_t> kibibytes;
  std::ifstream rollup = open_in_proc(id, "smaps_rollup");
  for (std::string line, label; std::getline(rollup, line);) {
    std::istringstream fields(line);
    if (fields >> label) fields >> kibibytes[label];
  }
  if (kibibytes.contains("Pss_Anon:"))  // Linux 5.3.
    return (kibibytes["Pss_Anon:"] + kibibytes["Pss_Shmem:"]) * kKiB;
  return kibibytes.contains("Pss:") ? std::optional(kibibytes["Pss:"] * kKiB) : std::nullopt;
}

inspect::KernelUsage usage_of(pid_t id) {
  inspect::KernelUsage usage{};
  std::ifstream status = open_in_proc(id, "status");
  for (std::string line; std::getline(status, line);) usage.read_line(line);
  return usage;
}

Launch with_keeper(Launch launch, Keeper keeper) {
  launch.keeper = keeper;
  return launch;
}

}  // namespace

ProcessTree::ProcessTree(Launch launch, Keeper keeper)
    : keeper_(with_keeper(std::move(launch), keeper)) {}

// An orphan goes to the keeper, so no process ever changes sides, and each is asked only once.
const std::vector<pid_t>& ProcessTree::members() {
  const std::set<pid_t> all = all_processes();
  const auto has_gone = [&](pid_t id) { return !all.contains(id); };
  std::erase_if(members_, has_gone);
  std::erase_if(strangers_, has_gone);
  const auto is_member = [&](pid_t id) {
    return id == keeper_.id() || std::find(members_.begin(), members_.end(), id) != members_.end();
  };
  // One whose parent comes later in this order waits for the next call.
  for (const pid_t id : all) {
    const auto descent = strangers_.contains(id) || is_member(id) ? std::nullopt : descent_of(id);
    if (!descent) continue;
    if (is_member(descent->parent)) members_.push_back(id);
    if (descent->parent == 0 || strangers_.contains(descent->parent)) strangers_.insert(id);
  }
  return members_;
}

size_t ProcessTree::resident_bytes() {
  std::vector<pid_t> owners;
  bool may_share = false;
  for (const pid_t id : members()) {
    const Descent descent = descent_of(id).value_or(Descent());
    if (descent.is_fork && has_memory_of(id, descent.parent)) continue;
    may_share |= descent.is_fork;
    owners.push_back(id);
  }
  size_t bytes = 0;
  size_t file_bytes = 0;
  for (const pid_t id : owners) {
    const inspect::KernelUsage usage = usage_of(id);
    const bool must_walk = owners.size() > 1 && (may_share || usage.shared != 0);
    const size_t whole = usage.anonymous + usage.shared;
    bytes += must_walk ? proportional_bytes(id).value_or(whole) : whole;
    file_bytes = std::max(file_bytes, usage.file);
  }
  return bytes + file_bytes;
}

void ProcessTree::signal_all(int number) {
  for (const pid_t id : members()) kill(id, number);
}

// The keeper must not end with the command meanwhile, or the others would be out of reach.
void ProcessTree::kill_all() {
  if (keeper_.id() == 0) return;
  kill(keeper_.id(), kKeepAll);
  constexpr int kMostTries = 500;  // One that has become another user's cannot be killed.
  for (int tries = 0; tries < kMostTries; ++tries) {
    signal_all(SIGKILL);
    if (!keeper_.outlasts(0.01)) return;
  }
  kill(keeper_.id(), SIGKILL);
}

}  // namespace symalloc::cli
