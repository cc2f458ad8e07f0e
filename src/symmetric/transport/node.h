// The PEs that share memory with this one.
#pragma once

#include <cstddef>
#include <optional>
#include <vector>

#include "src/os/shared_file.h"
#include "src/symmetric/transport/communicator.h"

namespace symalloc::transport {

// As a rule a node is a host. SYMALLOC_PES_PER_NODE splits hosts, and PEs that cannot open each
// other's files, as in separate containers, are each a node of their own.
class Node {
 public:
  explicit Node(const Communicator& world);

  const Communicator& communicator() const { return communicator_; }
  const std::vector<int>& pes() const { return pes_; }  // Ascending.
  size_t size() const { return pes_.size(); }
  size_t own_index() const { return static_cast<size_t>(communicator_.rank()); }
  std::optional<size_t> index_of(int pe) const;
  int id() const { return pes_.front(); }
  size_t pes_on_host() const { return pes_on_host_; }

  // Each PE passes a file, and gets those of all, by index.
  std::vector<os::SharedFile> exchange(const os::SharedFile& own) const;

 private:
  Communicator communicator_;
  std::vector<int> pes_;
  size_t pes_on_host_ = 0;
};

// Zeroed memory that the members of a communicator, all on one node, have in common.
class CommonMemory {
 public:
  CommonMemory(const Communicator& members, size_t bytes);
  CommonMemory(const CommonMemory&) = delete;
  CommonMemory& operator=(const CommonMemory&) = delete;
  ~CommonMemory();

  template <typename T>
  T* as() const {
    return static_cast<T*>(memory_);
  }

 private:
  size_t bytes_;
  void* memory_;
};

}  // namespace symalloc::transport
