#include "src/symmetric/transport/node.h"

#include <algorithm>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/base/settings.h"
#include "src/os/memory.h"
#include "src/symmetric/transport/fatal.h"

namespace symalloc::transport {
namespace {

using os::SharedFile;

std::optional<std::vector<SharedFile>> open_all(const Communicator& members,
                                                const SharedFile& own) {
  std::vector<SharedFile> files;
  for (const SharedFile::Handle& handle : members.gather(own.handle())) {
    files.push_back(SharedFile::open(handle));
  }
  // Also keeps each file open until all have opened it.
  if (!members.all(std::ranges::all_of(files, &SharedFile::is_open))) return std::nullopt;
  return files;
}

}  // namespace

Node::Node(const Communicator& world) {
  const Communicator host = world.split_by_host();
  pes_on_host_ = static_cast<size_t>(host.size());
  uint64_t most = read_setting(Setting::kPesPerNode).number.value_or(0);
  if (most == 0 || most > pes_on_host_) most = pes_on_host_;
  if (!open_all(host, SharedFile::create("symalloc-probe"))) {
    if (host.rank() == 0) {
      Message() << "PE " << world.rank() << " and the others on its host cannot open each other's "
                << "/proc/PID/fd, so they share no memory and talk through MPI";
    }
    most = 1;
  }
  communicator_ = host.split(host.rank() / static_cast<int>(most), host.rank());
  pes_ = communicator_.gather(world.rank());
  SYMALLOC_ASSERT(std::ranges::is_sorted(pes_) && pes_[own_index()] == world.rank());
}

std::optional<size_t> Node::index_of(int pe) const {
  const auto found = std::ranges::lower_bound(pes_, pe);
  if (found == pes_.end() || *found != pe) return std::nullopt;
  return static_cast<size_t>(found - pes_.begin());
}

std::vector<SharedFile> Node::exchange(const SharedFile& own) const {
  std::optional<std::vector<SharedFile>> files = open_all(communicator_, own);
  if (!files) fatal("cannot share memory on this node; check /proc and `ulimit -n`");
  return std::move(*files);
}

CommonMemory::CommonMemory(const Communicator& members, size_t bytes)
    : bytes_(align_up(bytes, os::page_size())) {
  SharedFile file;
  if (members.rank() == 0) file = SharedFile::create("symalloc-flags");
  const bool sized = members.rank() != 0 || file.resize(bytes_);
  const SharedFile::Handle handle = members.broadcast(file.handle(), 0);
  if (members.rank() != 0) file = SharedFile::open(handle);
  memory_ = pointer_to(file.map(bytes_));
  if (!sized || memory_ == nullptr) fatal("cannot map ", Bytes{bytes_}, " of shared memory");
  members.barrier();
}

CommonMemory::~CommonMemory() { (void)os::unmap(address_of(memory_), bytes_); }

}  // namespace symalloc::transport
