// The settings table, and the output through which it complains.
#include "src/base/settings.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <string>

#include "src/base/bits.h"
#include "src/base/output.h"

namespace symalloc {
namespace {

using testing::HasSubstr;

template <typename Action>
std::string standard_error_of(Action action) {
  testing::internal::CaptureStderr();
  action();
  return testing::internal::GetCapturedStderr();
}

template <typename Value>
std::string printed(const Value& value) {
  return standard_error_of([&] { Output(STDERR_FILENO) << value; });
}

TEST(Output, PrintsTheExtremesOfEachType) {
  EXPECT_EQ(printed(0), "0");
  EXPECT_EQ(printed(INT64_MIN), "-9223372036854775808");
  EXPECT_EQ(printed(UINT64_MAX), "18446744073709551615");
  EXPECT_EQ(printed(pointer_to<const void>(0xbeef0)), "0xbeef0");
  EXPECT_EQ(printed(Bytes{1023}), "1023 B");
  EXPECT_EQ(printed(Bytes{kMiB + kMiB / 2}), "1.5 MiB");
  EXPECT_EQ(printed(Bytes{UINT64_MAX}), "15.9 EiB");
}

TEST(Output, PrintsMoreThanItBuffers) {
  const std::string text(10'000, 'x');
  EXPECT_EQ(printed(text), text);
}

TEST(Output, ReportsAFailedWriteAndLeavesErrnoAlone) {
  Output output(-1);
  errno = EDOM;
  EXPECT_FALSE((output << "lost").flush());
  EXPECT_EQ(errno, EDOM);
  EXPECT_FALSE(output.flush());
}

TEST(Output, AMessageIsOneLineWithOurName) {
  EXPECT_EQ(standard_error_of([] { Message() << "a " << 1; }), "symalloc: a 1\n");
}

class Settings : public testing::Test {
 protected:
  Settings() { environ = nullptr; }
  ~Settings() override { environ = saved_; }

 private:
  char** saved_ = environ;
};

TEST_F(Settings, AnUnsetOrEmptyVariableHasNoValue) {
  EXPECT_EQ(read_setting(Setting::kHardLimit).name, nullptr);
  setenv("SYMALLOC_HARD_LIMIT", "", 1);
  EXPECT_EQ(read_setting(Setting::kHardLimit).name, nullptr);
  setenv("SHMEM_VERSION", "", 1);  // OpenSHMEM asks only whether it is set.
  EXPECT_EQ(read_setting(Setting::kShmemVersion).number, 1);
}

TEST_F(Settings, EveryDefaultMayBeWrittenOut) {
  for (const SettingInfo& info : all_settings()) setenv(info.names[0], info.default_text, 1);
  EXPECT_EQ(standard_error_of(report_bad_settings), "");
  for (const Setting setting :
       {Setting::kPesPerNode, Setting::kSymmetricSize, Setting::kTopPad, Setting::kShmemDebug}) {
    EXPECT_EQ(read_setting(setting).name, nullptr) << setting_info(setting).names[0];
  }
}

TEST_F(Settings, GlibcsLastTunableOutranksItsVariable) {
  setenv("MALLOC_TOP_PAD_", "1", 1);
  setenv("GLIBC_TUNABLES", "x.glibc.malloc.top_pad=2:glibc.malloc.top_pad_=3:glibc.malloc.top_pad",
         1);
  EXPECT_EQ(read_setting(Setting::kTopPad).number, 1);
  setenv("GLIBC_TUNABLES", "glibc.malloc.top_pad=4::glibc.malloc.top_pad=0x10:other=5:", 1);
  EXPECT_EQ(read_setting(Setting::kTopPad).number, 16);
  EXPECT_EQ(read_setting(Setting::kMmapMax).name, nullptr);
}

TEST_F(Settings, EachKindHasItsGrammar) {
  setenv("SYMALLOC_HARD_LIMIT", " 1.5 GiB", 1);
  setenv("SYMALLOC_RELEASE_DELAY", "2s", 1);
  setenv("SYMALLOC_HELPER_THREAD", "AUTO", 1);
  setenv("SYMALLOC_STATS", "json", 1);
  EXPECT_EQ(read_setting(Setting::kHardLimit).number, kGiB + kGiB / 2);
  EXPECT_EQ(read_setting(Setting::kReleaseDelay).number, 2000);
  EXPECT_EQ(read_setting(Setting::kHelperThread).number, kSettingAuto);
  EXPECT_EQ(read_setting(Setting::kStats).number, kReportJson);
  EXPECT_EQ(standard_error_of(report_bad_settings), "");
}

TEST_F(Settings, TheNameWinsOverItsAliases) {
  setenv("SMA_SYMMETRIC_SIZE", "1M", 1);
  EXPECT_EQ(read_setting(Setting::kSymmetricSize).number, kMiB);
  setenv("SHMEM_SYMMETRIC_SIZE", "2M", 1);
  EXPECT_EQ(read_setting(Setting::kSymmetricSize).number, 2 * kMiB);
}

TEST_F(Settings, ABadValueAndAnUnknownNameGetOneLineEach) {
  setenv("SYMALLOC_RELEASE_DELAY", "soon", 1);
  setenv("SYMALLOC_HARD", "1G", 1);
  EXPECT_FALSE(read_setting(Setting::kReleaseDelay).number);
  const std::string report = standard_error_of(report_bad_settings);
  EXPECT_EQ(std::count(report.begin(), report.end(), '\n'), 2);
  EXPECT_THAT(report, HasSubstr("SYMALLOC_RELEASE_DELAY=\"soon\""));
  EXPECT_THAT(report, HasSubstr(setting_info(Setting::kReleaseDelay).default_text));
  EXPECT_THAT(report, HasSubstr("SYMALLOC_HARD is not a setting"));
}

}  // namespace
}  // namespace symalloc
