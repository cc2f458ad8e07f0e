#include "src/symmetric/transport/group.h"

#include <array>
#include <sstream>
#include <string>

#include "src/base/assertion.h"
#include "src/base/bits.h"
#include "src/symmetric/transport/fatal.h"
#include "src/symmetric/transport/wait.h"

namespace symalloc::transport {
namespace {

constexpr size_t kFlagsPerLine = kCacheLine / sizeof(uint64_t);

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

}  // namespace

Group::Group(Communicator members, const Node& node, int own_pe)
    : Group(members, members.split(node.id(), members.rank()), own_pe) {}

Group::Group(Communicator& members, const Communicator& neighbours, int own_pe)
    : neighbours_(static_cast<size_t>(neighbours.size())),
      own_index_(static_cast<size_t>(neighbours.rank())),
      set_length_(align_up(neighbours_ + 1, kFlagsPerLine)),
      flags_(neighbours, 2 * set_length_ * sizeof(uint64_t)),
      members_(std::move(members)),
      own_pe_(own_pe) {
  if (!is_on_one_node()) {
    leaders_ = members_.split(own_index_ == 0 ? 0 : Communicator::kNoColor, rank());
  }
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
  for (size_t index = 0; index < neighbours_; ++index) {
    if (index == own_index_) continue;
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

bool Group::depart(const Call& call) {
  SYMALLOC_ASSERT(((word_ ^ call.digest()) & kDigest) == 0);
  uint64_t verdict = 0;
  if (is_on_one_node() && neighbours_ <= kFlagsPerLine) {
    verdict = verdict_of_node();
  } else if (own_index_ == 0) {
    verdict = verdict_of_node();
    if (leaders_) verdict = verdict_of_nodes(verdict);
    flag(neighbours_).store(verdict | (word_ & kRound), std::memory_order_release);
  } else {
    verdict = read(neighbours_);
  }
  if ((verdict & kDiffers) != 0) report_disagreement(call);
  return (verdict & kFailed) == 0;
}

// Every member comes here, so they can work out at leisure who differs from the first.
void Group::report_disagreement(const Call& call) const {
  const uint64_t digest = word_ & kDigest;
  const bool differs = members_.broadcast(digest, 0) != digest;
  const auto other = static_cast<int>(members_.min(differs ? rank() : size()));
  SYMALLOC_ASSERT(other < size());
  const Description own = describe(own_pe_, call);
  const Description others = members_.broadcast(own, other);
  if (rank() == 0) fatal("PEs disagree: ", own.data(), ", but ", others.data());
  await_end_of_job();
}

}  // namespace symalloc::transport
