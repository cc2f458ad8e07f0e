#include "src/base/parse.h"

#include <gtest/gtest.h>

#include "src/base/bits.h"

namespace symalloc {
namespace {

TEST(ParseSize, ReadsSizesAsPeopleTypeThem) {
  EXPECT_EQ(parse_size("4096"), 4096U);
  EXPECT_EQ(parse_size("512M"), 512 * kMiB);
  EXPECT_EQ(parse_size("512MB\r\n"), 512 * kMiB);
  EXPECT_EQ(parse_size("1.5g"), 1536 * kMiB);
  EXPECT_EQ(parse_size(" 2 GiB"), 2 * kGiB);
  EXPECT_EQ(parse_size("256Mi"), 256 * kMiB);
  EXPECT_EQ(parse_size(".5G"), 512 * kMiB);
  EXPECT_EQ(parse_size("3.1M"), 3'250'586U);
  EXPECT_EQ(parse_size("18446744073709551615"), UINT64_MAX);
}

TEST(ParseCNumber, ReadsWhatGlibcDoesAndSizes) {
  for (const char* text :
       {"131072", " 0x20000", "0X20000", "0400000", "128k", "0.125M", "+131072"}) {
    EXPECT_EQ(parse_c_number(text), 128 * kKiB) << text;
  }
  EXPECT_EQ(parse_c_number("0"), 0U);
  EXPECT_EQ(parse_c_number("0k"), 0U);
  EXPECT_EQ(parse_c_number("-1"), UINT64_MAX);
  EXPECT_EQ(parse_c_number("0xffffffffffffffff"), UINT64_MAX);
  for (const char* text : {"", "-", "--1", "abc", "0x", "0xg", "12x", "0x10000000000000000"}) {
    EXPECT_EQ(parse_c_number(text), std::nullopt) << text;
  }
}

TEST(ParseSize, RejectsWhatItWouldHaveToGuess) {
  for (const char* text : {"", " ", ".", "M", "abc", "-1", "1,5G", "1.2.3", "1e9", "0x10", "1g512m",
                           "1 000", "18446744073709551616", "16777216T"}) {
    EXPECT_EQ(parse_size(text), std::nullopt) << text;
  }
}

TEST(ParseSize, IgnoresTextAfterTheSuffixForOpenShmem) {
  EXPECT_EQ(parse_size("20kk", AfterSuffix::kAnything), 20 * kKiB);
  EXPECT_EQ(parse_size("1,5G", AfterSuffix::kAnything), std::nullopt);
}

TEST(ParseMilliseconds, ReadsUnits) {
  EXPECT_EQ(parse_milliseconds("250"), 250U);
  EXPECT_EQ(parse_milliseconds("250ms"), 250U);
  EXPECT_EQ(parse_milliseconds("1.5 S"), 1500U);
  EXPECT_EQ(parse_milliseconds("2min"), 120'000U);
  EXPECT_EQ(parse_milliseconds("soon"), std::nullopt);
}

TEST(ParseCount, TakesWholeNumbersOnly) {
  EXPECT_EQ(parse_count(" 8 "), 8U);
  EXPECT_EQ(parse_count("1.5"), std::nullopt);
  EXPECT_EQ(parse_count("8k"), std::nullopt);
}

TEST(ParseSwitch, TakesTheUsualWords) {
  EXPECT_EQ(parse_switch("ON"), true);
  EXPECT_EQ(parse_switch(" false"), false);
  EXPECT_EQ(parse_switch("2"), std::nullopt);
}

}  // namespace
}  // namespace symalloc
