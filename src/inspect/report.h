// The statistics as text or JSON.
#pragma once

#include <cstddef>
#include <span>

namespace symalloc::inspect {

enum class ReportFormat { kText, kJson };

// As snprintf: returns the whole length, and ends what fits with a null.
size_t format_report(std::span<char> buffer, ReportFormat format);

// Returns 0 or an errno.
int write_report(int descriptor, ReportFormat format);

}  // namespace symalloc::inspect
