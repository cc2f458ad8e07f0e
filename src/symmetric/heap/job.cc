#include "src/symmetric/heap/job.h"

#include "src/base/assertion.h"
#include "src/base/settings.h"
#include "src/os/memory.h"
#include "src/symmetric/heap/static_data.h"
#include "src/symmetric/transport/fatal.h"

namespace symalloc::symmetric {
namespace {

using transport::fatal;

Heap::Limit read_size(Setting setting) {
  const SettingValue size = read_setting(setting);
  if (size.name == nullptr) return {};
  if (!size.number) {
    fatal(size.name, "=\"", size.text, "\" is not ", expected_form(SettingKind::kSymmetricSize));
  }
  return {*size.number, size.name};
}

}  // namespace

Heap::Limit read_heap_limit() {
  const Heap::Limit limit = read_size(Setting::kSymmetricSize);
  if (limit.setting != nullptr) return limit;
  const Heap::Limit nvshmem_limit = read_size(Setting::kNvshmemSymmetricSize);
  return read_setting(Setting::kNvshmemFixedHeap).number == 1 ? nvshmem_limit : limit;
}

Job::Job(MPI_Comm communicator, Heap::Limit limit)
    : Job(transport::Communicator::duplicate(communicator), limit) {}

Job::Job(transport::Communicator&& members, Heap::Limit limit)
    : node_(members),
      world_(std::move(members), node_, node_.pes()[node_.own_index()]),
      arena_(world_.communicator(), node_),
      heap_(world_, arena_, node_.pes_on_host(), limit),
      registry_(world_, arena_, heap_),
      flusher_(node_),
      shifts_(node_.size()) {
  for (size_t index = 0; index < node_.size(); ++index) {
    shifts_[index].heap = arena_.window(index) - arena_.base();
  }
  map_static_data();
  if (!world_.is_on_one_node()) {
    network_ = std::make_unique<transport::Network>(world_.communicator(), static_data_.begin);
  }
  publish_address_map();
  SYMALLOC_ASSERT(current == nullptr);
  current = this;
}

Job::~Job() {
  stop();
  for (const Shifts& shifts : shifts_) {
    if (shifts.static_data == 0) continue;
    (void)os::unmap(static_data_.begin + shifts.static_data,
                    static_data_.outer(os::page_size()).size());
  }
}

void Job::stop() {
  current = nullptr;
  address_map.neighbours = 0;
  address_map.heap_bytes = 0;
  address_map.static_bytes = 0;
  address_map.client = nullptr;
  network_.reset();
}

const Shifts* Job::shifts_of(int pe) const {
  const std::optional<size_t> index = node_.index_of(pe);
  return index ? &shifts_[*index] : nullptr;
}

void Job::flush_all_streams() {
  flusher_.flush_node();
  if (network_ == nullptr) return;
  for (int pe = 0; pe < world_.size(); ++pe) {
    if (!node_.index_of(pe)) network_->client().flush_streams(pe);
  }
  network_->client().quiet();
}

void Job::report_not_running(const char* routine) {
  fatal(routine, ": called before shmem_init, or after shmem_finalize");
}

void Job::map_static_data() {
  // PEs that run different executables have no variables in common.
  const auto bytes = static_cast<int64_t>(static_data().size());
  if (world_.communicator().min(bytes) != world_.communicator().max(bytes) || bytes == 0) return;
  static_data_ = static_data();
  const os::SharedFile& own = static_data_file();
  if (!own.is_open()) fatal("cannot share ", Bytes{static_data_.size()}, " of global variables");
  const std::vector<os::SharedFile> files = node_.exchange(own);
  for (size_t index = 0; index < files.size(); ++index) {
    if (index == node_.own_index()) continue;
    const uintptr_t copy = files[index].map(static_data_.outer(os::page_size()).size());
    if (copy == 0) {
      fatal("cannot map ", Bytes{static_data_.size()}, " of global variables for each of ",
            files.size(), " PEs; check `ulimit -v`");
    }
    shifts_[index].static_data = copy - static_data_.begin;
  }
}

void Job::publish_address_map() {
  const std::vector<int>& pes = node_.pes();
  size_t first = node_.own_index();
  size_t last = first;
  while (first > 0 && pes[first - 1] == pes[first] - 1) --first;
  while (last + 1 < pes.size() && pes[last + 1] == pes[last] + 1) ++last;
  address_map.first_neighbour = static_cast<unsigned>(pes[first]);
  address_map.neighbours = static_cast<unsigned>(last - first + 1);
  address_map.shifts = &shifts_[first];
  address_map.heap_begin = arena_.base();
  address_map.static_begin = static_data_.begin;
  address_map.static_bytes = static_data_.size();
  address_map.client = network_ ? &network_->client() : nullptr;
}

}  // namespace symalloc::symmetric
