// Every constant of the private heap alone that was chosen, and not derived. Each has its reason.
#pragma once

#include <cstddef>
#include <cstdint>

#include "src/base/bits.h"
#include "src/policy/tuning.h"

namespace symalloc::tuning {

// Address space.

// How far below the kernel's own mappings the pool begins: room for nearly any heap.
inline constexpr size_t kLineLength = 256 * kGiB;
// Two threads often grow the pool at once, and three seldom.
inline constexpr int kGapsTried = 3;
// A step of growth costs some microseconds, and what is not used of it counts against `ulimit -v`.
inline constexpr size_t kMappedPerGrowth = 16;
inline constexpr size_t kMostGrowth = 32 * kMiB;
// Their tables may have twice as many, so a heap of a tebibyte stays within the usual
// vm.max_map_count.
inline constexpr size_t kMostMappingsInRegion = 16;
// A smaller heap may share so many among its regions. Blocks of some mebibytes leave holes all
// over.
inline constexpr size_t kMostMappingsInSmallHeap = 256;
// The usual limit on locked memory. A heap that is smaller has tables of 72 KiB.
inline constexpr size_t kFirstWindow = 8 * kMiB;
// Their tables take 9 MiB each. To close and open them costs four calls for each chunk.
inline constexpr size_t kRegionsWithOpenTables = 3;
// From here on glibc, too, always maps a block alone.
inline constexpr size_t kAloneSize = 32 * kMiB;

// Huge pages.

// Up to here the heap is on small pages, so that a small program pays only for what it touches.
inline constexpr size_t kSmallHeap = 4 * kMiB;
// Less says more about how a runtime starts up than about the program.
inline constexpr size_t kLeastEvidence = kMiB;
// So many that a program which fills every other chunk seldom passes for dense.
inline constexpr size_t kSamples = 8;
// They cost less than the fault of the huge page, where 512 small ones cost ten times that.
inline constexpr size_t kHolesInSample = 8;
// A program that turns sparse just after a sample loses the next stake and a chunk or two: about
// 8 MiB and a quarter of its heap.
inline constexpr size_t kLeastStake = 6 * kMiB;
inline constexpr size_t kProvenPerStake = 4;
// A smaller block has hardly an inside.
inline constexpr size_t kVeryLargeBlock = 8 * kMiB;

// A size that piles up.

// Random sizes seldom repeat for so long, and a sparse one has not yet pinned much.
inline constexpr size_t kPileWorthATrial = 2 * kMiB;
// Enough to strip all that was faulted in, should it be cached, and the stake that it earned.
inline constexpr size_t kCreditPerFaulted = 2;
// The trial of a dense block splits a huge page, which costs as much as faulting in 8 MiB.
inline constexpr size_t kCreditPerTrial = 16 * kMiB;
// It may have been misled, by another thread say. A dense heap of 500 MiB then pays for four.
inline constexpr size_t kRetrialPerCredit = 4;

// The budget.

// What the threads share among their stacks and their arenas, and the most that one gets of each.
inline constexpr size_t kSharedLease = 6 * kMiB;
inline constexpr size_t kSharedSpare = 16 * kMiB;
inline constexpr size_t kMostShare = 2 * kMiB;
// Among many threads a share of the lease holds a block or two of each medium class. So a thread
// may fill it up with this part of what it holds beyond that, which hundreds of sleepers do not.
inline constexpr size_t kHeldPerShare = 4;
inline constexpr size_t kHeldByALightThread = 512 * kKiB;
// Keeps any thread on its fast paths for small blocks.
inline constexpr size_t kLeastLease = 32 * kKiB;
// The classes of a large heap swing further, and their stacks are a smaller share of it.
inline constexpr size_t kHeldPerLease = 16;
// While blocks are barely written, one in a stack costs about a page. One that is merged and cut
// anew costs another, so the stacks may then hold more than is live.
inline constexpr size_t kSparseLeasePerHeld = 2;
// With its share, about the room that random churn needs in an arena.
inline constexpr size_t kHeldPerSpare = 16;
// What of that may add to a peak. A small arena that gives more away only has to take it back.
inline constexpr size_t kSpareAtPeak = 4 * kMiB;
// With fewer threads, all of their arenas together have little to spare, and they seldom meet at
// the pool.
inline constexpr size_t kManyThreads = 8;
// A thread that has a core to itself then keeps a buffer of 4 MiB, and the room to move it.
inline constexpr size_t kSparePerCore = 8 * kMiB;
// Before that, an arena must have given pages away and needed them again more often than a thread
// does which has some bursts and sleeps.
inline constexpr uint8_t kTurnsOfABusyArena = 4;
// Among many threads, the pool's counts may lag by these parts of what is committed. The second
// sets the peak, and changes far less often.
inline constexpr size_t kCommittedPerCachedLag = 4;
inline constexpr size_t kCommittedPerOwnLag = 16;
// The first comes off the pool's cap, so that this still holds.
inline constexpr size_t kCapPerCachedLag = 4;
// What a new thread among many would else fetch a page at a time.
inline constexpr size_t kLeastTripAmongMany = 32 * kKiB;
// Some ticks of the coarse clock, and longer than a thread takes to fill a block.
inline constexpr uint32_t kMsBeforeAsleep = 100;
// A sleeper must be visited twice, and a new thread sets only a few peaks.
inline constexpr uint32_t kVisitsAtPeak = 8;

// Slabs and arenas.

// Small enough that one live block pins little, and large enough to repay making it.
inline constexpr size_t kSlabBytes = 32 * kKiB;
// A slab grows with its class, so that a thread which holds a few blocks holds a few pages.
inline constexpr size_t kClassPerSlab = 8;
// Slabs of a page would take a third of the time of a heap for each request. So where the last such
// heap was large, a slab may be this multiple of its class, and this part of that heap.
inline constexpr size_t kExpectedSlabPerClass = 8;
inline constexpr size_t kShardPerExpectedSlab = 32;
// What may be left over at the end of a slab: a full-grown one, a younger one, and one that fills
// pages which would otherwise lie idle.
inline constexpr size_t kFullSlabPerWaste = 64;
inline constexpr size_t kYoungSlabPerWaste = 16;
inline constexpr size_t kFillerSlabPerWaste = 3;
// Every batch of frees makes a slab sparse for a moment. So slabs drain only while their class has
// this much free, and one part in so many besides.
inline constexpr size_t kFreeBeforeDraining = 128 * kKiB;
inline constexpr size_t kClassPerFreeBeforeDraining = 16;
// Blocks up to this size leave hardly a page empty until half of them are free.
inline constexpr size_t kLargestDenseSize = kKiB;
// With more out for each of its pages, under 5% of a slab's pages are empty by chance.
inline constexpr size_t kFewBlocksInPage = 3;
// Until then they are looked at each time that this part of the blocks is back: a few times in all.
inline constexpr size_t kBlocksOutPerLook = 4;
// Enough for a look at every class, in about the time of one page fault.
inline constexpr size_t kHostsTried = 128;
// Eight times the pages that come with a slab, and some thousand slow calls.
inline constexpr size_t kHostBytesPerSlab = kMiB;
// So many blocks of one slab in a row are worth freeing together, and worth a look this often.
inline constexpr size_t kNeighbours = 8;
inline constexpr size_t kBlocksBetweenNeighbours = 32;
// Such a block then touches no more pages than it must, and to place it wastes 3% on average.
inline constexpr size_t kLeastPageAlignedSize = 64 * kKiB;
// What may be skipped to stagger a block. So those from 128 KiB always are, and those from 16 KiB
// if they follow one another.
inline constexpr size_t kBlockPerSkipped = 32;
// Arrays of two or three types may be made by turns.
inline constexpr size_t kSizesRemembered = 3;
// A program walks no more arrays in step, and so many barely written ones cost few pages more.
inline constexpr size_t kBlocksAlwaysStaggered = 32;
// An arena takes more pages than it needs, or the blocks of two threads would alternate and never
// merge.
inline constexpr size_t kHeldPerExtraPages = 8;
inline constexpr size_t kMostExtraBytes = 128 * kKiB;

// A thread's stacks.

// A thread that has used every class once then holds under 32 KiB in them.
inline constexpr size_t kFirstStackBytes = kKiB;
// So that all the first arrays share a class, and so a page.
inline constexpr size_t kLeastStackArray = 32;
// A refill of this much costs under a nanosecond a block.
inline constexpr size_t kBatchBytes = 32 * kKiB;
// Twice a batch, so that a program which allocates and frees by turns seldom misses.
inline constexpr size_t kMostSmallStackBytes = 64 * kKiB;
// Reached only by barely written blocks, whose classes swing by some dozens.
inline constexpr size_t kMostMediumStackBlocks = 128;
inline constexpr size_t kMostMediumStackBytes = 16 * kMiB;
// What a miss earns. A thread that handles some hundred buffers and sleeps should earn hardly a
// stack. The smallest blocks are used by the thousand, and a short thread cannot wait that long.
inline constexpr size_t kStackBytesPerMiss = 128;
inline constexpr size_t kDenseStackBytesPerMiss = 4 * kKiB;
// Once a thread's lease has run out, a medium block may so be a quarter too large. One that is
// barely written may always be twice, as the rest of it costs nothing.
inline constexpr uint32_t kClassesBorrowedFrom = 2;
inline constexpr uint32_t kSparseClassesBorrowedFrom = 7;
// Enough for a churn, and too few for a program that frees all that it has.
inline constexpr size_t kMostSparseGrowths = 16;
// Stacks that can hold this, and this part of the shard, show in a small program's peak.
inline constexpr size_t kHeavyStacks = 256 * kKiB;
inline constexpr size_t kHeldPerHeavyStacks = 4;
// To work out the lease costs about as much as a miss.
inline constexpr size_t kMissesBetweenLeaseChecks = 16;
// After so many refusals, the lease is probably held by classes that are no longer in use.
inline constexpr size_t kRefusalsBeforeHalving = 1024;

// A thread that has given up its cache as it ends gets another after so many calls. glibc's own
// last frees are fewer, and come when nothing could give that one back.
inline constexpr uint8_t kLateCallsWorthACache = 16;

// Between threads.

// Caches are never freed, and each keeps a chunk from going back whole. So many lie together.
inline constexpr size_t kCachesTogether = 16;

// Whoever tends a shard is usually done within this many tries, some microseconds.
inline constexpr int kClaimTries = 256;
// Fewer blocks are cheaper to link than to list.
inline constexpr size_t kLeastParcel = 4;
// What can wait in a sleeper's outbox.
inline constexpr size_t kMostOutboxBytes = 256 * kKiB;
// Senders empty an inbox themselves at so many blocks, or a mebibyte.
inline constexpr size_t kHeavyInbox = 4096;
inline constexpr size_t kBytesPerInboxWeight = 256;
// These bound the work that one call does for other shards.
inline constexpr uint32_t kDonorsAsked = 4;
inline constexpr size_t kSlabsAdopted = 4;
inline constexpr int kTendRounds = 4;
inline constexpr int kTendDepth = 2;

// Large blocks.

// From here on, rounding to a page wastes no more than a size class does. So a block that realloc
// grows, or that calloc need not clear, may as well be a run of the pool.
inline constexpr size_t kLeastRunSize = 32 * kKiB;

// realloc.

// To give back less, a copy is not worth it. Blocks this small have too few classes below them.
inline constexpr size_t kBlockPerShrunk = 2;
inline constexpr size_t kLargestUnshrunkSize = 32;
// A block that creeps upwards then skips every other class, and so is copied half as often.
inline constexpr size_t kBlockPerHeadroom = 4;
inline constexpr size_t kLargestExactSize = 128;
// A run would as soon grow into such a sliver again.
inline constexpr size_t kRunPerSliver = 8;
// A run that grows by more at a time has copies that add up to a fixed multiple of its size as it
// is.
inline constexpr size_t kRunPerCreepingStep = 16;
// A run that creeps upwards between others is then copied three times over at most.
inline constexpr size_t kRunPerHeadroom = 2;

// User heaps.

// With the heap's own page, 16 KiB: a request of some dozen blocks needs nothing more.
inline constexpr size_t kNurseryBytes = 12 * kKiB;
// A heap takes the pool's pages in steps of this part of its size, within these bounds.
inline constexpr size_t kHeapPerGrowth = 4;
inline constexpr size_t kLeastHeapGrowth = 16 * kKiB;
inline constexpr size_t kMostHeapGrowth = 256 * kKiB;
// The same for the program's memory, which is dearer to ask for.
inline constexpr size_t kHeapPerSupply = 2;
inline constexpr size_t kLeastSupply = 64 * kKiB;
inline constexpr size_t kMostSupply = 256 * kMiB;
// Two of the largest steps, so that a loop over some blocks does not reach the pool.
inline constexpr size_t kMostHeapSpare = 2 * kMostHeapGrowth;
// A fixed heap asks only once, and its supplier may give no more than that.
inline constexpr size_t kLeastFixedSupply = 256 * kKiB;
// Blocks that are each a little larger than the last then need new memory only now and then.
inline constexpr size_t kRequestPerExtraSupply = 8;
// From here on its descriptors and tables, a hundredth of it, outgrow a core's own caches.
inline constexpr size_t kLeastColdHeap = 16 * kMiB;
// A lock is nearly always free again after so many pauses, some microseconds.
inline constexpr int kLockTries = 512;
// What a tray keeps of the blocks that its thread frees: about what random churn needs.
inline constexpr size_t kLeastTrayRoom = 64 * kKiB;
inline constexpr size_t kShardPerTrayRoom = 4;
inline constexpr size_t kMostTrayRoom = 256 * kKiB;
// Under a limit or in a buffer, trays with a page of every class then hold at most half of it.
inline constexpr size_t kCapPerTray = 512 * kKiB;
inline constexpr size_t kCapPerTrayRoom = 64;
// More threads than this seldom want a lock at once, as each takes it for a batch.
inline constexpr size_t kHeapsForCountedBlocks = 16;
// Under a debugging tool, what is freed in the program's memory waits until there is this much.
inline constexpr size_t kHeapQuarantine = 16 * kMiB;

// A threshold signals again only after a fall by this part, or every call near it could.
inline constexpr size_t kThresholdPerFall = 8;

// The helper thread.

// Under `auto`, a smaller heap cannot have enough to give back to be worth a thread.
inline constexpr size_t kHeapWorthAHelper = 32 * kMiB;
// Counting the threads is a system call, and starting one may keep failing.
inline constexpr uint64_t kHelperRetryMs = 20;

}  // namespace symalloc::tuning
