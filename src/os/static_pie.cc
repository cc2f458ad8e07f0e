// glibc crashes at the start of a static PIE that has a run path, and pkg-config has no way to keep
// our flags' run path out of a static link. So those flags also wrap a call that only a static
// program has, and that since glibc 2.33 precedes the reading of the dynamic section. Nothing is
// relocated yet, and so this uses no pointer that is stored.
#include <link.h>

#ifdef __GLIBC__

extern "C" {

// Hidden, so that the compiler reaches them without a table. Weak, for every other kind of link.
__attribute__((visibility("hidden"))) extern char __ehdr_start[];
__attribute__((visibility("hidden"))) void __real___tunables_init(char**, char**);
asm(".weak __ehdr_start, __real___tunables_init");

// Versions of glibc pass one argument or two.
void __wrap___tunables_init(char** first, char** second) {
  const auto& header = *reinterpret_cast<const ElfW(Ehdr)*>(__ehdr_start);
  const auto* parts = reinterpret_cast<const ElfW(Phdr)*>(__ehdr_start + header.e_phoff);
  for (int i = 0; header.e_type == ET_DYN && i < header.e_phnum; ++i) {
    if (parts[i].p_type != PT_DYNAMIC) continue;
    auto* entry = reinterpret_cast<ElfW(Dyn)*>(__ehdr_start + parts[i].p_vaddr);
    for (; entry->d_tag != DT_NULL; ++entry) {
      constexpr int kIgnoredTag = DT_CHECKSUM;
      if (entry->d_tag == DT_RUNPATH || entry->d_tag == DT_RPATH) entry->d_tag = kIgnoredTag;
    }
  }
  __real___tunables_init(first, second);
}

}  // extern "C"

#endif
