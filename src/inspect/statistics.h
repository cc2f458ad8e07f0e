// The statistics of this process.
//
// None of these allocates, and the time does not grow with the number of blocks. A report holds the
// lock of each named heap for a moment; the others stop no thread.
#pragma once

#include <symalloc/usage.h>

#include <cstddef>
#include <span>

#include "src/inspect/census.h"
#include "src/inspect/report.h"

namespace symalloc::inspect {

Census own_census();
symalloc_usage private_usage();

// The layer above says how named heaps are found, once there is any.
void set_source_of_named_heaps(void (*add_all)(NamedHeaps& heaps));

// As format_report().
size_t format_own_report(std::span<char> buffer, ReportFormat format);
// Returns 0 or an errno.
int write_report(int descriptor, ReportFormat format);

}  // namespace symalloc::inspect
