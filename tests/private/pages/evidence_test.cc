// Which chunks are advised huge pages. The tests hold whether or not the kernel then grants any.
#include "src/private/pages/evidence.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <array>
#include <cstddef>
#include <vector>

#include "tests/support/fake_kernel.h"
#include "tests/support/fresh_process.h"
#include "tests/support/validator.h"

namespace symalloc::test {
namespace {

using kernel::Call;

constexpr size_t kBlock = kChunkSize / 8;
constexpr size_t kPhase = 8 * (tuning::kSmallHeap + tuning::kLeastStake);
constexpr size_t kVeryLarge = 4 * tuning::kVeryLargeBlock;
// How far apart a program's writes are.
constexpr size_t kDense = kPageSize;
constexpr size_t kSparse = kBlock;

constinit CentralPool pool;

Evidence& evidence() { return pool.address_space().evidence(); }

// With larger ones, nothing is ever staked.
bool has_usual_pages() { return os::page_size() == kPageSize; }

Run take(size_t bytes, Contents contents = Contents::kAny) {
  return granted(pool.take(Pages::covering(bytes), kPageSize, contents));
}

void write(Run run, size_t stride) {
  for (uintptr_t byte = run.start; byte < run.end(); byte += stride)
    *pointer_to<volatile char>(byte) = 1;
}

bool is_huge(uintptr_t address) {
  return pool.page_map().region_of(address)->backing_at(address) == Backing::kTransparentHuge;
}

// Returns how many of the bytes lie on huge pages.
size_t run_phase(size_t stride) {
  size_t huge_bytes = 0;
  for (size_t bytes = 0; bytes < kPhase; bytes += kBlock) {
    const Run run = take(kBlock);
    write(run, stride);
    huge_bytes += is_huge(run.start) ? kBlock : 0;
  }
  return huge_bytes;
}

void expect_the_verdict_to_follow_the_program() {
  EXPECT_GT(run_phase(kDense), kPhase / 2);
  EXPECT_FALSE(evidence().is_sparse());
  // Only the holes can tell, as all else in a huge page is resident.
  EXPECT_LE(run_phase(kSparse),
            2 * kChunkSize + tuning::kLeastStake + kPhase / tuning::kProvenPerStake);
  EXPECT_TRUE(evidence().is_sparse());
  for (int phases = 1; run_phase(kDense) == 0; ++phases) ASSERT_LT(phases, 8) << "never forgiven";
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(Evidence, ASmallHeapIsOnSmallPagesHoweverDense) {
  for (size_t bytes = 0; bytes < tuning::kSmallHeap; bytes += kBlock) {
    const Run run = take(kBlock);
    write(run, kDense);
    ASSERT_FALSE(is_huge(run.start));
  }
}

FRESH_TEST(Evidence, SparseBlocksEarnNoStake) {
  EXPECT_EQ(run_phase(kSparse), 0);
  EXPECT_TRUE(evidence().is_sparse());
}

FRESH_TEST(Evidence, WhileTheyStaySparseTheNewestSampleIsEnough) {
  if (!has_usual_pages()) return;
  run_phase(kSparse);
  const size_t looks = kernel::calls(Call::kMincore);
  const size_t growths = kernel::calls(Call::kMmap);
  run_phase(kSparse);
  EXPECT_EQ(kernel::calls(Call::kMincore) - looks, kernel::calls(Call::kMmap) - growths);
  EXPECT_TRUE(evidence().is_barely_written());
}

FRESH_TEST(Evidence, DenseBlocksEarnAStakeThatSparseOnesLose) {
  if (!has_usual_pages()) return;
  expect_the_verdict_to_follow_the_program();
}

// Leaves a page in use at the start of each of these, and releases the rest of a dense heap.
void leave_survivors_every(size_t bytes) {
  std::vector<Run> runs(kPhase / bytes);
  for (Run& run : runs) write(run = take(bytes), kDense);
  for (const Run run : runs) pool.give({run.start + kPageSize, bytes - kPageSize});
  pool.trim();
}

FRESH_TEST(Evidence, ReleasedChunksThatAreFilledAgainGoBackOnHugePages) {
  if (!has_usual_pages()) return;
  pool.budget().set_delay_ms(1'000'000);
  leave_survivors_every(kChunkSize);
  const size_t mapped = pool.address_space().mapped_bytes();
  EXPECT_GT(run_phase(kDense), kPhase / 2);
  EXPECT_LT(pool.address_space().mapped_bytes(), mapped + kPhase / 2) << "they were not reused";
  EXPECT_SOUND(validate_pool(pool));
}

FRESH_TEST(Evidence, ButNotForSparseBlocks) {
  if (!has_usual_pages()) return;
  pool.budget().set_delay_ms(1'000'000);
  leave_survivors_every(kChunkSize);
  EXPECT_LE(run_phase(kSparse),
            2 * kChunkSize + tuning::kLeastStake + kPhase / tuning::kProvenPerStake);
}

FRESH_TEST(Evidence, NorWhereMostOfTheirGapsAreTooShort) {
  if (!has_usual_pages()) return;
  pool.budget().set_delay_ms(1'000'000);
  std::vector<Run> gaps;
  for (size_t bytes = 0; bytes < kPhase; bytes += kChunkSize) {
    for (const size_t eighths : {2, 1, 1, 1, 1, 1, 1}) {
      const Run run = take(eighths * kBlock);
      write(run, kDense);
      gaps.push_back({run.start + kPageSize, run.bytes - kPageSize});
    }
  }
  for (const Run gap : gaps) pool.give(gap);
  pool.trim();
  for (size_t i = 0; i < kPhase / kChunkSize; ++i) {
    const Run run = take(kBlock);
    write(run, kDense);
    ASSERT_FALSE(is_huge(run.start));
  }
}

FRESH_TEST(Evidence, OneChunkOfAStakeHasHoles) {
  if (!has_usual_pages()) return;
  write(take(tuning::kSmallHeap), kDense);
  const size_t judged = kernel::calls(Call::kMincore);
  size_t chunks_with_holes = 0;
  for (size_t bytes = 0; bytes < tuning::kLeastStake; bytes += kChunkSize) {
    const Run run = take(kChunkSize, Contents::kZero);  // Which is never cleaned.
    ASSERT_TRUE(is_huge(run.start));
    const size_t resident = kernel::resident_bytes(run.start, run.bytes);
    EXPECT_LE(resident, kChunkSize - tuning::kHolesInSample * kPageSize);
    chunks_with_holes += resident != 0 ? 1 : 0;
  }
  EXPECT_EQ(chunks_with_holes, 1);
  EXPECT_LE(kernel::calls(Call::kMincore) - judged, tuning::kSmallHeap / kChunkSize);
}

FRESH_TEST(Evidence, NothingIsStakedWhereTheKernelWillNotTell) {
  if (prctl(PR_GET_SECCOMP, 0, 0, 0, 0) > 0) return;  // It would not ask that way.
  kernel::refuse_every(Call::kMincore);
  EXPECT_EQ(run_phase(kDense), 0);
}

FRESH_TEST(Evidence, OnlyTheInsideOfAVeryLargeBlockNeedsNone) {
  if (!has_usual_pages()) return;
  const Run run = take(kVeryLarge);
  EXPECT_TRUE(is_huge(run.start + kChunkSize) && is_huge(run.end() - 2 * kChunkSize));
  EXPECT_FALSE(is_huge(run.start) || is_huge(run.end() - 1));
  EXPECT_TRUE(is_huge(take(kVeryLarge).start + kVeryLarge / 2)) << "the first may yet be filled";
}

FRESH_TEST(Evidence, AZeroedBlockHasNoSuchInside) {
  EXPECT_FALSE(is_huge(take(kVeryLarge, Contents::kZero).start + kVeryLarge / 2));
}

FRESH_TEST(Evidence, NorHasABlockAfterOneThatWasWrittenHereAndThere) {
  if (!has_usual_pages()) return;
  write(take(kVeryLarge), kSparse);
  EXPECT_FALSE(is_huge(take(kVeryLarge).start + kVeryLarge / 2));
  EXPECT_TRUE(evidence().has_lost_inside());
}

FRESH_TEST(Evidence, IsNotGatheredOnceTheProgramHasChosen) {
  pool.address_space().set_huge_pages(HugePages::kNever);
  EXPECT_EQ(run_phase(kDense), 0);
  pool.address_space().set_huge_pages(HugePages::kAlways);
  take(kPhase);
  EXPECT_EQ(kernel::calls(Call::kMincore), 0);
}

// As systemd's usual one for a service does.
FRESH_TEST(Evidence, IsGatheredUnderAFilterThatKillsForMincore) {
  if (!has_usual_pages()) return;
  std::array<sock_filter, 4> rules{{
      BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
      BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_mincore, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  }};
  const sock_fprog filter{rules.size(), rules.data()};
  ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
  ASSERT_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter), 0);
  expect_the_verdict_to_follow_the_program();
}

}  // namespace
}  // namespace symalloc::test
