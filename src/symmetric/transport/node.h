// The PEs that share memory with this one. Once it is made, they need no MPI to find each other.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "src/os/shared_file.h"
#include "src/symmetric/transport/communicator.h"

namespace symalloc::transport {

// Zeroed memory that some PEs of a node have in common. Each maps the same file.
class CommonMemory {
 public:
  CommonMemory(const os::SharedFile& file, size_t bytes);
  CommonMemory(const CommonMemory&) = delete;
  CommonMemory& operator=(const CommonMemory&) = delete;
  ~CommonMemory();

  // The same for all of them, and for no other memory.
  uint64_t identity() const { return identity_; }

  template <typename T>
  T* as() const {
    return static_cast<T*>(memory_);
  }

 private:
  size_t bytes_;
  uint64_t identity_;
  void* memory_;
};

// Each member of a Communicator or a Group passes a file, and gets those of all, by rank.
template <typename Members>
std::optional<std::vector<os::SharedFile>> open_all(Members& members, const os::SharedFile& own) {
  std::vector<os::SharedFile> files;
  for (const os::SharedFile::Handle& handle : members.gather(own.handle())) {
    files.push_back(os::SharedFile::open(handle));
  }
  // Also keeps each file open until all have opened it.
  const auto is_open = [](const os::SharedFile& file) { return file.is_open(); };
  if (!members.all(std::all_of(files.begin(), files.end(), is_open))) return std::nullopt;
  return files;
}

// As a rule a node is a host. SYMALLOC_PES_PER_NODE splits hosts, and PEs that cannot open each
// other's files, as in separate containers, are each a node of their own.
class Node {
 public:
  // Collective. `host` has those of `world` that are on this one.
  Node(const Communicator& world, const Communicator& host);

  const std::vector<int>& pes() const { return pes_; }  // Ascending.
  size_t size() const { return pes_.size(); }
  int own_pe() const { return own_pe_; }
  std::optional<size_t> index_of(int pe) const;
  int id() const { return pes_.front(); }

  // Some PEs of the node that want memory in common. They must meet before they use `key` again.
  struct Sharers {
    uint64_t key;  // Not 0. It tells them from those that other threads bring together meanwhile.
    int leader;
    size_t count;
  };
  CommonMemory share(const Sharers& sharers, size_t bytes) const;

 private:
  // A leader's offer of a file. Its key releases the rest.
  struct Notice {
    std::atomic<size_t> readers;  // Those who have yet to, and the leader. 0 while it is unused.
    std::atomic<uint64_t> key;
    os::SharedFile::Handle file;
  };
  // A PE's threads can make so many teams at once. More wait their turn.
  static constexpr size_t kNoticesPerPe = 64;

  Node(const Communicator& neighbours, int own_pe);
  template <typename IsWanted>
  Notice& await_notice(int leader, IsWanted is_wanted) const;

  int own_pe_;
  std::vector<int> pes_;
  CommonMemory notices_;
};

}  // namespace symalloc::transport
