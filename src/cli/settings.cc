#include "src/base/settings.h"

#include <iostream>

#include "src/cli/commands.h"
#include "src/cli/text.h"

namespace symalloc::cli {
namespace {

std::string value_of(const SettingInfo& info, const SettingValue& value) {
  const std::string default_text = info.default_text;
  if (value.name == nullptr) return default_text + "  (default)";
  const std::string source =
      value.name == info.names[0] ? "" : std::string("from ") + value.name + "; ";
  const std::string note =
      value.number ? "default: " + default_text : std::string("not ") + expected_form(info.kind);
  return printable(value.text) + "  (" + source + note + ")";
}

}  // namespace

int list_settings() {
  int index = 0;
  for (const SettingInfo& info : all_settings()) {
    const SettingValue value = read_setting(static_cast<Setting>(index++));
    std::cout << info.names[0] << " = " << value_of(info, value) << "\n    " << info.meaning
              << ".\n";
    for (const char* alias : std::span(info.names).subspan(1)) {
      if (alias != nullptr) std::cout << "    Also read as " << alias << ".\n";
    }
    if (info.tunable != nullptr) {
      std::cout << "    Also read as " << info.tunable << " in GLIBC_TUNABLES.\n";
    }
  }
  std::cout.flush();
  report_bad_settings();
  return 0;
}

}  // namespace symalloc::cli
