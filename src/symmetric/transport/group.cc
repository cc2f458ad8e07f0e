#include "src/symmetric/transport/group.h"

#include <algorithm>
#include <array>
#include <cstring>
#include <sstream>
#include <string>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/symmetric/transport/fatal.h"
#include "src/symmetric/transport/wait.h"

namespace symalloc::transport {
namespace {

constexpr size_t kFlagsPerLine = kCacheLine / sizeof(uint64_t);
constexpr unsigned kEagerSpins = 32;  // Under a microsecond.

using Description = std::array<char, 256>;

Description describe(int pe, const Call& call) {
  std::ostringstream text;
  text << "PE " << pe << " called " << call.routine << '(';
  const char* separator = "";
  for (const auto& [name, value, format] : call.arguments) {
    if (name == nullptr) continue;
    text << std::exchange(separator, ", ") << name << '=';
    if (format == Argument::Format::kUnsigned) text << value;
    if (format == Argument::Format::kSigned) text << static_cast<int64_t>(value);
    if (format == Argument::Format::kAddress) text << pointer_to(value);
  }
  text << ')';
  Description description{};
  text.str().copy(description.data(), description.size() - 1);
  return description;
}

uint64_t key_of(const Members& members, uint64_t origin) {
  for (const int number : {members.pe_at(0), members.pe_at(members.size - 1), members.size, 0}) {
    origin = mix(origin, static_cast<uint64_t>(number));
  }
  return origin | 1;
}

}  // namespace

bool is_within(const Node& node, const Members& members) {
  return std::count_if(node.pes().begin(), node.pes().end(),
                       [&](int pe) { return members.index_of(pe) >= 0; }) == members.size;
}

Group::Neighbours::Neighbours(const Node& node, const Members& members) {
  const int own_rank = members.index_of(node.own_pe());
  int lowest_rank = own_rank;
  for (const int pe : node.pes()) {
    const int rank = members.index_of(pe);
    if (rank < 0) continue;
    ++count;
    own_index += rank < own_rank ? 1 : 0;
    lowest_rank = std::min(lowest_rank, rank);
  }
  leader = members.pe_at(lowest_rank);
}

Group::Group(const Node& node, const Members& members, uint64_t origin, Communicator communicator)
    : members_(members),
      rank_(members.index_of(node.own_pe())),
      neighbours_(node, members),
      is_small_(is_on_one_node() && neighbours_.count <= kFlagsPerLine),
      set_length_(align_up(neighbours_.count + 1, kFlagsPerLine)),
      memory_(node.share({key_of(members, origin), neighbours_.leader, neighbours_.count},
                         values_offset() + neighbours_.count * kLargestValue)) {
  if (!is_on_one_node()) {
    SYMALLOC_ASSERT(communicator.size() == size() && communicator.rank() == rank_);
    communicator_ = std::move(communicator);
    leaders_ = communicator_.split(neighbours_.own_index == 0 ? 0 : Communicator::kNoColor, rank_);
  }
  agree(kOwnCall);  // Node::share() asks for it.
}

SYMALLOC_ALWAYS_INLINE uint64_t Group::read(size_t index) const {
  const std::atomic<uint64_t>& source = flag(index);
  uint64_t word = 0;
  wait_until([&] {
    word = source.load(std::memory_order_acquire);
    return ((word ^ word_) & kRound) == 0;
  });
  return word;
}

SYMALLOC_ALWAYS_INLINE uint64_t Group::verdict_of_node() const {
  uint64_t verdict = word_ & kFailed;
  for (size_t index = 0; index < neighbours_.count; ++index) {
    if (index == neighbours_.own_index) continue;
    const uint64_t word = read(index);
    verdict |= (word & kFailed) | (((word ^ word_) & kDigest) != 0 ? kDiffers : 0);
  }
  return verdict;
}

uint64_t Group::verdict_of_nodes(uint64_t own_verdict) const {
  const auto digest = static_cast<int64_t>(word_ >> 4);
  // kDiffers is above kFailed, so the greatest verdict is the gravest.
  std::array<int64_t, 3> most = {digest, -digest, static_cast<int64_t>(own_verdict)};
  leaders_.reduce(most, MPI_MAX);
  return most[0] != -most[1] ? kDiffers : static_cast<uint64_t>(most[2]);
}

// As a rule the others come soon, and with the same word. Whatever is done after the last of them
// has come delays everybody, so this loop looks for nothing else.
bool Group::depart(const Call& call) {
  SYMALLOC_ASSERT(((word_ ^ call.digest()) & kDigest) == 0);
  if (!is_small_) return await_verdict(call);
  const uint64_t word = word_;
  const std::atomic<uint64_t>* const flags = &flag(0);
  unsigned spins = 0;
  for (size_t index = 0; index < neighbours_.count; ++index) {
    while (flags[index].load(std::memory_order_acquire) != word) {
      if (++spins == kEagerSpins) return await_verdict(call);
      relax_processor();
    }
  }
  return (word & kFailed) == 0;
}

SYMALLOC_NOINLINE bool Group::await_verdict(const Call& call) {
  uint64_t verdict = 0;
  if (is_small_) {
    verdict = verdict_of_node();
  } else if (neighbours_.own_index == 0) {
    verdict = verdict_of_node();
    if (leaders_) verdict = verdict_of_nodes(verdict);
    flag(neighbours_.count).store(verdict | (word_ & kRound), std::memory_order_release);
  } else {
    verdict = read(neighbours_.count);
  }
  if ((verdict & kDiffers) != 0) report_disagreement(call);
  return (verdict & kFailed) == 0;
}

int64_t Group::min(int64_t value) {
  if (!is_on_one_node()) return communicator_.min(value);
  const auto values = gather(value);
  return *std::min_element(values.begin(), values.end());
}

void Group::gather_on_node(void* values, const void* own, size_t bytes) {
  std::byte* const common = memory_.as<std::byte>() + values_offset();
  std::memcpy(common + neighbours_.own_index * bytes, own, bytes);
  agree(kOwnCall);
  std::memcpy(values, common, neighbours_.count * bytes);
  agree(kOwnCall);
}

// Every member comes here, so they can work out at leisure who differs from the first.
void Group::report_disagreement(const Call& call) {
  const uint64_t digest = word_ & kDigest;
  const bool differs = broadcast(digest, 0) != digest;
  const auto other = static_cast<int>(min(differs ? rank() : size()));
  SYMALLOC_ASSERT(other < size());
  const Description own = describe(members_.pe_at(rank_), call);
  const Description others = broadcast(own, other);
  if (rank() == 0) fatal("PEs disagree: ", own.data(), ", but ", others.data());
  await_end_of_job();
}

std::vector<os::SharedFile> exchange_files(Group& neighbours, const os::SharedFile& own) {
  std::optional<std::vector<os::SharedFile>> files = open_all(neighbours, own);
  if (!files) fatal("cannot share memory on this node; check /proc and `ulimit -n`");
  return std::move(*files);
}

}  // namespace symalloc::transport
