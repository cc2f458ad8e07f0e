#include "src/symmetric/transport/node.h"

#include <span>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/base/settings.h"
#include "src/os/memory.h"
#include "src/symmetric/transport/fatal.h"
#include "src/symmetric/transport/wait.h"

namespace symalloc::transport {
namespace {

using os::SharedFile;

// Closed on failure.
SharedFile create_common_file(size_t bytes) {
  SharedFile file = SharedFile::create("symalloc-flags");
  return file.resize(bytes) ? std::move(file) : SharedFile();
}

Communicator neighbours_on(const Communicator& host, int own_pe) {
  const auto pes = static_cast<uint64_t>(host.size());
  uint64_t most = read_setting(Setting::kPesPerNode).number.value_or(0);
  if (most == 0 || most > pes) most = pes;
  if (!open_all(host, SharedFile::create("symalloc-probe"))) {
    if (host.rank() == 0) {
      Message() << "PE " << own_pe << " and the others on its host cannot open each other's "
                << "/proc/PID/fd, so they share no memory and talk through MPI";
    }
    most = 1;
  }
  return host.split(host.rank() / static_cast<int>(most), host.rank());
}

SharedFile file_common_to(const Communicator& members, size_t bytes) {
  const SharedFile own = members.rank() == 0 ? create_common_file(bytes) : SharedFile();
  SharedFile file = SharedFile::open(members.broadcast(own.handle(), 0));
  members.barrier();
  return file;
}

}  // namespace

CommonMemory::CommonMemory(const SharedFile& file, size_t bytes)
    : bytes_(align_up(bytes, os::page_size())),
      identity_(file.handle().inode),
      memory_(pointer_to(file.map(bytes_))) {
  if (memory_ == nullptr) {
    fatal("cannot map ", Bytes{bytes_}, " of shared memory; check `ulimit -n` and `ulimit -v`");
  }
}

CommonMemory::~CommonMemory() { (void)os::unmap(address_of(memory_), bytes_); }

Node::Node(const Communicator& world, const Communicator& host)
    : Node(neighbours_on(host, world.rank()), world.rank()) {}

Node::Node(const Communicator& neighbours, int own_pe)
    : own_pe_(own_pe),
      pes_(neighbours.gather(own_pe)),
      notices_(file_common_to(neighbours, size() * kNoticesPerPe * sizeof(Notice)),
               size() * kNoticesPerPe * sizeof(Notice)) {
  SYMALLOC_ASSERT(std::is_sorted(pes_.begin(), pes_.end()));
}

std::optional<size_t> Node::index_of(int pe) const {
  const auto found = std::lower_bound(pes_.begin(), pes_.end(), pe);
  if (found == pes_.end() || *found != pe) return std::nullopt;
  return static_cast<size_t>(found - pes_.begin());
}

template <typename IsWanted>
Node::Notice& Node::await_notice(int leader, IsWanted is_wanted) const {
  const std::span notices(notices_.as<Notice>() + *index_of(leader) * kNoticesPerPe, kNoticesPerPe);
  auto found = notices.end();
  wait_until([&] {
    found = std::find_if(notices.begin(), notices.end(), is_wanted);
    return found != notices.end();
  });
  return *found;
}

CommonMemory Node::share(const Sharers& sharers, size_t bytes) const {
  SYMALLOC_ASSERT(sharers.key != 0 && index_of(sharers.leader));
  if (sharers.leader != own_pe_) {
    Notice& notice =
        await_notice(sharers.leader, [&](const Notice& any) { return any.key == sharers.key; });
    const SharedFile file = SharedFile::open(notice.file);
    --notice.readers;
    return {file, bytes};
  }
  const SharedFile file = create_common_file(bytes);
  Notice& notice = await_notice(own_pe_, [&](Notice& any) {
    size_t unused = 0;
    return any.readers.compare_exchange_strong(unused, sharers.count);
  });
  notice.file = file.handle();
  notice.key = sharers.key;
  wait_until([&] { return notice.readers == 1; });
  notice.key = 0;
  notice.readers = 0;
  return {file, bytes};
}

}  // namespace symalloc::transport
