// Programs that confine themselves: seccomp filters, namespaces, cores and priorities.
#include <dlfcn.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <malloc.h>
#include <pthread.h>
#include <sched.h>
#include <seccomp.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include <atomic>
#include <filesystem>

#include "symalloc/symalloc.h"
#include "tests/api/blocks.h"
#include "tests/api/observe.h"
#include "tests/api/sleepers.h"
#include "tests/drop_in/children.h"

namespace symalloc::test {
namespace {

using namespace std::chrono_literals;

// From this level on, a filter can kill the whole process.
#define SKIP_WITHOUT_FILTERS() \
  if (seccomp_api_get() < 3) GTEST_SKIP() << "seccomp filters are not available"

std::string with_helper(const std::string& mode) {
  return on_proxy() + "SYMALLOC_RELEASE_DELAY=10min SYMALLOC_HELPER_THREAD=" + mode + " ";
}

template <typename Function>
Function* find(const char* name) {
  void* function = dlsym(RTLD_DEFAULT, name);
  require(function != nullptr, name);
  return reinterpret_cast<Function*>(function);
}

// Kills the process for all but the calls that the allocator may make in a sandbox, and those with
// which a thread or the process ends. A child that breaks it has status 159; strace names the call.
scmp_filter_ctx strict_filter() {
  scmp_filter_ctx filter = seccomp_init(SCMP_ACT_KILL_PROCESS);
  const auto allow = [filter](int call, std::initializer_list<scmp_arg_cmp> conditions = {}) {
    require(seccomp_rule_add_array(filter, SCMP_ACT_ALLOW, call, conditions.size(),
                                   conditions.begin()) == 0,
            "a rule");
  };
  allow(SCMP_SYS(mmap), {{3, SCMP_CMP_MASKED_EQ, UINT32_MAX, MAP_PRIVATE | MAP_ANONYMOUS}});
  allow(SCMP_SYS(madvise), {{2, SCMP_CMP_MASKED_EQ, UINT32_MAX, MADV_DONTNEED}});
  allow(SCMP_SYS(write), {{0, SCMP_CMP_MASKED_EQ, UINT32_MAX, STDERR_FILENO}});
  for (const int call : {SCMP_SYS(munmap), SCMP_SYS(mremap), SCMP_SYS(mprotect),
                         SCMP_SYS(rt_sigprocmask), SCMP_SYS(exit), SCMP_SYS(exit_group)}) {
    allow(call);
  }
  if (is_control()) {
    allow(SCMP_SYS(brk));
    allow(SCMP_SYS(futex));
  }
  return filter;
}

// The same filter, for a program that installs it without libseccomp.
const sock_fprog* strict_program() {
  static sock_filter code[256];
  static sock_fprog program{0, code};
  const int file = memfd_create("filter", 0);
  require(seccomp_export_bpf(strict_filter(), file) == 0, "a compiled filter");
  program.len = pread(file, code, sizeof(code), 0) / sizeof(*code);
  close(file);
  return &program;
}

// glibc's further arenas read files of their own.
void keep_control_to_one_arena() {
  if (is_control()) mallopt(M_ARENA_MAX, 1);
}

void give_up_privileges_unseen() {
  require(syscall(SYS_prctl, PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0, "no new privileges");
}

void install_unseen(const sock_fprog* program) {
  give_up_privileges_unseen();
  require(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_TSYNC, program) == 0,
          "a filter");
}

void confine_unseen() { install_unseen(strict_program()); }

void confine_by_prctl() {
  const sock_fprog* program = strict_program();
  require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
              prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, program, 0, 0) == 0,
          "a filter");
}

// As a privileged program may, which needs no PR_SET_NO_NEW_PRIVS.
void confine_by_set_seccomp_alone() {
  give_up_privileges_unseen();
  require(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, strict_program(), 0, 0) == 0, "a filter");
}

void confine_by_libseccomp() {
  scmp_filter_ctx filter = strict_filter();
  require(seccomp_attr_set(filter, SCMP_FLTATR_CTL_TSYNC, 1) == 0 && seccomp_load(filter) == 0,
          "a filter");
  seccomp_release(filter);
}

void use_whole_heap() {
  for (const size_t size : {200UL, 5000UL, 300 * kKiB, 9 * kMiB}) burst(100 * kMiB, size);
  Blocks survivors;
  Blocks blocks(20 * kMiB, 40 * kKiB);
  blocks.thin_out(10, 40 * kKiB, survivors);
  blocks.add_mixed_until(100 * kMiB, kMiB);
  blocks.free_all();

  void* huge = written(33 * kMiB);
  for (const size_t size : {70 * kMiB, 600 * kMiB, 40 * kMiB, kMiB}) {
    huge = served(realloc(huge, size));
    require(is_filled_with(huge, 64 * kKiB, 1), "intact contents");
  }
  free(huge);
  for (size_t size = 16; size <= 256 * kMiB; size *= 4) {
    void* zeros = calloc(size, 1);
    require(is_filled_with(zeros, std::min(size, 256 * kKiB), 0), "zeros");
    free(zeros);
    free(served(memalign(size, size)));
  }
  malloc_trim(0);
  require(mallinfo2().uordblks >= survivors.bytes(), "the live bytes to be counted");
}

// Sleeps on nothing, since the filter has no call for that.
class BusyThread {
 public:
  // Not a std::thread, which allocates before its work.
  explicit BusyThread(void (*work)(const std::atomic<bool>& is_confined)) : work_(work) {
    const auto start = [](void* argument) -> void* {
      auto& self = *static_cast<BusyThread*>(argument);
      self.has_started_ = true;
      self.work_(self.is_confined_);
      return nullptr;
    };
    require(pthread_create(&thread_, nullptr, start, this) == 0, "a thread");
    while (!has_started_) std::this_thread::yield();
  }

  void finish_confined() {
    is_confined_ = true;
    while (pthread_tryjoin_np(thread_, nullptr) != 0) {
    }
  }

 private:
  void (*work_)(const std::atomic<bool>&);
  pthread_t thread_{};
  std::atomic<bool> has_started_ = false;
  std::atomic<bool> is_confined_ = false;
};

void expect_to_survive(void (*confine)()) {
  SKIP_WITHOUT_FILTERS();
  EXPECT_TRUE(succeeds_in_child([confine] {
    confine();
    use_whole_heap();
    std::exit(0);
  }));
}

TEST_ON_PROXY_AND_GLIBC(Sandbox, TheFilterOfTheseTestsKills) {
  SKIP_WITHOUT_FILTERS();
  for (const auto confine :
       {confine_unseen, confine_by_prctl, confine_by_set_seccomp_alone, confine_by_libseccomp}) {
    const auto work = [confine] {
      confine();
      madvise(nullptr, 0, MADV_HUGEPAGE);
    };
    EXPECT_EQ(outcome_of_child(work).status, killed_by(SIGSYS));
  }
}

TEST_ON_PROXY_AND_GLIBC(Sandbox, EnteredByPrctl) { expect_to_survive(confine_by_prctl); }

TEST_ON_PROXY_AND_GLIBC(Sandbox, EnteredByLibseccomp) { expect_to_survive(confine_by_libseccomp); }

TEST_ON_PROXY(Sandbox, EnteredBySetSeccompAlone) {
  expect_to_survive(confine_by_set_seccomp_alone);
}

// By then the heap has huge pages, and work on them that it has put off.
TEST_ON_PROXY_AND_GLIBC(Sandbox, EnteredWithALargeHeap) {
  expect_to_survive([] {
    Blocks survivors;
    Blocks blocks(60 * kMiB, 300 * kKiB);
    blocks.thin_out(10, 300 * kKiB, survivors);
    blocks.add_mixed_until(40 * kMiB, 64 * kKiB);
    confine_by_prctl();
  });
}

TEST_ON_PROXY(Sandbox, AnnouncedByOurCall) {
  expect_to_survive([] {
    find<void()>("symalloc_enter_sandbox")();
    confine_unseen();
  });
}

TEST_IN_OWN_PROCESS(Sandbox, AnnouncedByTheSetting, on_proxy() + "SYMALLOC_SANDBOX=on") {
  expect_to_survive(confine_unseen);
}

TEST_PROGRAM_ON_PROXY_AND_GLIBC(Sandbox, InheritedThroughExec) {
  SKIP_WITHOUT_FILTERS();
  EXPECT_EQ(output_of(preload + "SYMALLOC_SANDBOX=on tests/drop_in/under_filter strict " +
                      "tests/drop_in/workload alone"),
            "");
}

// An inherited filter has to let the loader open files, so it cannot show this.
TEST_PROGRAM_ON_PROXY_AND_GLIBC(Sandbox, TheSettingKeepsUsFromFilesFromTheStart) {
  if (run("strace true").status != 0) GTEST_SKIP() << "cannot trace a program";
  const std::string calls =
      output_of("strace -e trace=%file -E SYMALLOC_SANDBOX=on " +
                (preload.empty() ? "" : "-E " + preload) + "tests/drop_in/workload alone");
  EXPECT_NE(calls.find("libc.so"), std::string::npos) << calls;
  EXPECT_EQ(calls.find("\"/proc/"), std::string::npos) << calls;
  EXPECT_EQ(calls.find("\"/sys/"), std::string::npos) << calls;
}

TEST_ON_PROXY_AND_GLIBC(Sandbox, AnOlderThreadFirstAllocatesInIt) {
  SKIP_WITHOUT_FILTERS();
  keep_control_to_one_arena();
  EXPECT_TRUE(succeeds_in_child([] {
    static Blocks left;
    BusyThread thread([](const std::atomic<bool>& is_confined) {
      while (!is_confined) {
      }
      left.add_mixed_until(100 * kMiB, kMiB);
    });
    confine_by_libseccomp();
    thread.finish_confined();
    left.free_all();
    malloc_trim(0);
  }));
}

// The filter may arrive just after the other thread has decided on a call that it forbids.
TEST_ON_PROXY_AND_GLIBC(Sandbox, EnteredWhileAnotherThreadAllocates) {
  SKIP_WITHOUT_FILTERS();
  keep_control_to_one_arena();
  for (int round = 0; round < 12; ++round) {
    const auto work = [round] {
      BusyThread thread([](const std::atomic<bool>& is_confined) {
        for (bool is_last = false; !is_last;) {
          is_last = is_confined;
          burst(12 * kMiB, 70 * kKiB);
          free(served(calloc(40, kMiB)));
          malloc_trim(0);
        }
      });
      std::this_thread::sleep_for(round * 700us);
      confine_by_libseccomp();
      thread.finish_confined();
    };
    ASSERT_TRUE(succeeds_in_child(work)) << "in round " << round;
  }
}

TEST_IN_OWN_PROCESS(Sandbox, TheHelperIsGoneWhenPrctlReturns, with_helper("on")) {
  ASSERT_EQ(thread_count(), 2);
  ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
  EXPECT_EQ(thread_count(), 1);
  // Nor does it come back in a child.
  EXPECT_TRUE(succeeds_in_child([] { require(thread_count() == 1, "one thread"); }));
}

TEST_IN_OWN_PROCESS(Sandbox, EnteredBesideTheHelper, with_helper("on")) {
  expect_to_survive(confine_by_libseccomp);
}

void expect_huge_pages() {
  if (!has_transparent_huge_pages_on_request()) GTEST_SKIP() << "there are no huge pages";
  const Blocks blocks(100 * kMiB, 1000);
  EXPECT_GT(huge_page_bytes(), 30 * kMiB);
}

TEST_IN_OWN_PROCESS(Sandbox, TurnedOffLeavesPrctlWithoutEffect,
                    with_helper("on") + "SYMALLOC_SANDBOX=off") {
  ASSERT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
  EXPECT_EQ(prctl(PR_GET_NO_NEW_PRIVS, 0, 0, 0, 0), 1);
  EXPECT_EQ(thread_count(), 2);
  expect_huge_pages();
}

TEST(Sandbox, AContainersFilterLeavesHugePagesInUse) {
  SKIP_WITHOUT_FILTERS();
  const auto body = [] {
    ASSERT_EQ(prctl(PR_GET_SECCOMP, 0, 0, 0, 0), SECCOMP_MODE_FILTER);
    expect_huge_pages();
  };
  run_in_own_process(body, on_proxy() + "tests/drop_in/under_filter permissive");
}

TEST_ON_PROXY_AND_GLIBC(Prctl, PassesOnArgumentsResultsAndErrno) {
  const auto error_of = [](int result) { return result == -1 ? errno : 0; };
  EXPECT_EQ(error_of(prctl(-1, 0, 0, 0, 0)), EINVAL);
  EXPECT_EQ(error_of(prctl(PR_SET_NAME, 1L, 0, 0, 0)), EFAULT);
  EXPECT_EQ(error_of(prctl(PR_SET_SECCOMP, 99L, 0, 0, 0)), EINVAL);
  // The kernel insists on zeros here, and so shows that each argument arrives.
  EXPECT_EQ(error_of(prctl(PR_SET_NO_NEW_PRIVS, 1L, 1L, 0L, 0L)), EINVAL);
  EXPECT_EQ(error_of(prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 1L, 0L)), EINVAL);
  EXPECT_EQ(error_of(prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 1L)), EINVAL);

  errno = EDOM;
  char name[16] = {};
  EXPECT_EQ(prctl(PR_SET_NAME, "named", 0, 0, 0), 0);
  EXPECT_EQ(prctl(PR_GET_NAME, name, 0, 0, 0), 0);
  EXPECT_STREQ(name, "named");
  EXPECT_EQ(prctl(PR_GET_TIMERSLACK, 0, 0, 0, 0),
            syscall(SYS_prctl, PR_GET_TIMERSLACK, 0, 0, 0, 0));
  EXPECT_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1L, 0L, 0L, 0L), 0);
  EXPECT_EQ(prctl(PR_GET_NO_NEW_PRIVS, 0L, 0L, 0L, 0L), 1);
  EXPECT_EQ(errno, EDOM);
}

TEST_IN_OWN_PROCESS(Prctl, OtherOptionsMakeNoSandbox, with_helper("on")) {
  EXPECT_EQ(prctl(PR_SET_NAME, "named", 0, 0, 0), 0);
  EXPECT_GE(prctl(PR_GET_NO_NEW_PRIVS, 0L, 0L, 0L, 0L), 0);
  prctl(PR_GET_SECCOMP, 0, 0, 0, 0);
  EXPECT_EQ(thread_count(), 2);
}

// On `auto`, this wants a helper thread.
void churn_large_heap() {
  for (int round = 0; round < 3; ++round) burst(50 * kMiB, 4000);
}

void expect_to_enter_after_threads(bool (*enter)()) {
  if (!succeeds_in_child([enter] { require(enter(), "to enter"); })) {
    GTEST_SKIP() << "that namespace is not allowed here";
  }
  pid_t ids[2] = {};
  {
    const auto work = [](pid_t* id) {
      *id = gettid();
      churn_large_heap();
    };
    const std::jthread first(work, &ids[0]);
    const std::jthread second(work, &ids[1]);
  }
  // The kernel lets a join return a moment before the thread has left the process.
  for (const pid_t id : ids) {
    while (tgkill(getpid(), id, 0) == 0) std::this_thread::yield();
  }
  EXPECT_EQ(thread_count(), 1);
  EXPECT_TRUE(enter()) << std::strerror(errno);
}

TEST_ON_PROXY_AND_GLIBC(Namespaces, UnshareSucceedsOnceThreadsAreJoined) {
  expect_to_enter_after_threads([] { return unshare(CLONE_NEWUSER) == 0; });
}

TEST_ON_PROXY_AND_GLIBC(Namespaces, SetnsSucceedsOnceThreadsAreJoined) {
  expect_to_enter_after_threads(
      [] { return setns(open("/proc/self/ns/mnt", O_RDONLY), CLONE_NEWNS) == 0; });
}

cpu_set_t cores_of(pid_t thread) {
  cpu_set_t cores{};
  sched_getaffinity(thread, sizeof(cores), &cores);
  return cores;
}

// To the first of `cores`, or the last.
void pin(const cpu_set_t& cores, bool to_first) {
  int chosen = -1;
  for (int core = 0; core < CPU_SETSIZE; ++core) {
    if (CPU_ISSET(core, &cores) && (chosen < 0 || !to_first)) chosen = core;
  }
  cpu_set_t one{};
  CPU_SET(chosen, &one);
  require(sched_setaffinity(0, sizeof(one), &one) == 0, "to be pinned");
}

// Without the privilege for SCHED_FIFO, SCHED_BATCH is inherited just the same.
void become_urgent(const cpu_set_t& cores) {
  pin(cores, /*to_first=*/false);
  const sched_param urgent{1};
  const sched_param plain{0};
  require(pthread_setschedparam(pthread_self(), SCHED_FIFO, &urgent) == 0 ||
              pthread_setschedparam(pthread_self(), SCHED_BATCH, &plain) == 0,
          "another policy");
}

// 0 if there is none.
pid_t helper_thread() {
  for (const auto& task : std::filesystem::directory_iterator("/proc/self/task")) {
    char name[16] = {};
    const int file = open((task.path() / "comm").c_str(), O_RDONLY);
    const bool is_ours = read(file, name, sizeof(name) - 1) > 0 && strcmp(name, "symalloc\n") == 0;
    close(file);
    if (is_ours) return std::stoi(task.path().filename());
  }
  return 0;
}

// What is wrong with the helper thread, or "".
std::string helpers_fault(const cpu_set_t& expected_cores) {
  std::string fault;
  within(5s, [&] {
    const pid_t helper = helper_thread();
    const cpu_set_t cores = cores_of(helper);
    fault = helper == 0 ? "absent " : "";
    if (sched_getscheduler(helper) != SCHED_OTHER) fault += "policy ";
    if (!CPU_EQUAL(&cores, &expected_cores)) fault += "cores ";
    return fault.empty();
  });
  return fault;
}

TEST_ON_PROXY_AND_GLIBC(Scheduling, AnUrgentThreadThatGrowsTheHeapHasNoOffspring) {
  Sleepers urgent;
  urgent.add(1, [] {
    become_urgent(cores_of(0));
    churn_large_heap();
  });
  EXPECT_EQ(thread_count(), 2);
}

TEST_IN_OWN_PROCESS(Scheduling, TheHelperOnAutoInheritsNothing, with_helper("auto")) {
  const cpu_set_t at_start = cores_of(0);
  pin(at_start, /*to_first=*/true);
  Sleepers urgent;
  urgent.add(1, [&] {
    become_urgent(at_start);
    churn_large_heap();
  });
  EXPECT_EQ(helpers_fault(at_start), "");
}

TEST_IN_OWN_PROCESS(Scheduling, TheHelperLeavesThePolicyOfTheLaunch,
                    with_helper("on") + "chrt --batch 0") {
  EXPECT_EQ(helpers_fault(cores_of(0)), "");
  EXPECT_EQ(sched_getscheduler(0), SCHED_BATCH);
}

TEST_IN_OWN_PROCESS(Scheduling, TheHelperOfAForkInheritsNothing, with_helper("on")) {
  const cpu_set_t at_start = cores_of(0);
  become_urgent(at_start);
  const auto report = [&] { std::fputs(helpers_fault(at_start).c_str(), stderr); };
  const Outcome child = outcome_of_child(report);
  EXPECT_EQ(child.status, 0);
  EXPECT_EQ(child.output, "");
}

void expect_setter_to_follow_main_thread(bool pins_main) {
  const cpu_set_t at_start = cores_of(0);
  if (pins_main) pin(at_start, /*to_first=*/true);
  Sleepers urgent;
  urgent.add(1, [&] {
    become_urgent(at_start);
    EXPECT_EQ(find<int(int)>("symalloc_set_helper_thread")(SYMALLOC_HELPER_THREAD_ON), 0);
    const cpu_set_t own = cores_of(0);
    EXPECT_EQ(CPU_COUNT(&own), 1);
    EXPECT_NE(sched_getscheduler(0), SCHED_OTHER);
  });
  EXPECT_EQ(helpers_fault(cores_of(0)), "");
}

TEST_ON_PROXY(Scheduling, TheSettersHelperInheritsNothing) {
  expect_setter_to_follow_main_thread(/*pins_main=*/false);
}

TEST_ON_PROXY(Scheduling, TheSettersHelperKeepsToThePinnedMainThreadsCores) {
  expect_setter_to_follow_main_thread(/*pins_main=*/true);
}

}  // namespace
}  // namespace symalloc::test
