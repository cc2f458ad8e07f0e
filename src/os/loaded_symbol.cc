#include "src/os/loaded_symbol.h"

#include <link.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstdint>
#include <span>
#include <utility>

#include "src/base/bits.h"
#include "src/base/libc.h"
#include "src/os/memory.h"
#include "src/os/system_call.h"

namespace symalloc::os {
namespace {

// What DT_GNU_HASH points at. A Bloom filter, the buckets and the chains follow it.
struct HashHeader {
  uint32_t bucket_count;
  uint32_t first_symbol;
  uint32_t bloom_words;
  uint32_t bloom_shift;
};

const uint32_t* buckets_of(const HashHeader* header) {
  return pointer_to<uint32_t>(address_of(header + 1) + header->bloom_words * sizeof(ElfW(Addr)));
}

bool ends_chain(uint32_t link) { return (link & 1) != 0; }

uint32_t gnu_hash(const char* name) {
  uint32_t hash = 5381;
  for (; *name != '\0'; ++name) hash = hash * 33 + static_cast<unsigned char>(*name);
  return hash;
}

bool holds(const dl_phdr_info& object, const void* address) {
  return std::any_of(object.dlpi_phdr, object.dlpi_phdr + object.dlpi_phnum, [&](const auto& part) {
    return part.p_type == PT_LOAD &&
           address_of(address) - (object.dlpi_addr + part.p_vaddr) < part.p_memsz;
  });
}

using DynamicEntry = ElfW(Dyn);

// The first entry of the dynamic section with this tag and a value that `is_wanted` accepts.
template <typename IsWanted>
const DynamicEntry* dynamic_entry(const dl_phdr_info& object, ElfW(Sxword) tag,
                                  IsWanted is_wanted) {
  for (size_t i = 0; i < object.dlpi_phnum; ++i) {
    if (object.dlpi_phdr[i].p_type != PT_DYNAMIC) continue;
    const auto* entry = pointer_to<DynamicEntry>(object.dlpi_addr + object.dlpi_phdr[i].p_vaddr);
    for (; entry->d_tag != DT_NULL; ++entry) {
      if (entry->d_tag == tag && is_wanted(entry->d_un.d_val)) return entry;
    }
  }
  return nullptr;
}

template <typename T>
const T* dynamic_table(const dl_phdr_info& object, ElfW(Sxword) tag) {
  const auto* entry = dynamic_entry(object, tag, [](size_t /*value*/) { return true; });
  if (entry == nullptr) return nullptr;
  // The loader relocates these entries only where they are writable.
  const uintptr_t address = entry->d_un.d_ptr;
  return pointer_to<T>(holds(object, pointer_to(address)) ? address : object.dlpi_addr + address);
}

// Not strcmp, as the first malloc gets here.
bool is_same_name(const char* left, const char* right) {
  while (*left != '\0' && *left == *right) ++left, ++right;
  return *left == *right;
}

void* exported_by(const dl_phdr_info& object, const char* name) {
  const auto* symbols = dynamic_table<ElfW(Sym)>(object, DT_SYMTAB);
  const auto* names = dynamic_table<char>(object, DT_STRTAB);
  if (symbols == nullptr || names == nullptr) return nullptr;
  const auto definition = [&](uint32_t index) {
    const ElfW(Sym)& symbol = symbols[index];
    const bool matches = symbol.st_shndx != SHN_UNDEF && is_same_name(names + symbol.st_name, name);
    return matches ? pointer_to(object.dlpi_addr + symbol.st_value) : nullptr;
  };

  const auto* header = dynamic_table<HashHeader>(object, DT_GNU_HASH);
  if (header == nullptr) {
    // The second word of the older table counts the symbols.
    const auto* older = dynamic_table<uint32_t>(object, DT_HASH);
    for (uint32_t index = 0; older != nullptr && index < older[1]; ++index) {
      if (void* found = definition(index)) return found;
    }
    return nullptr;
  }
  if (header->bucket_count == 0) return nullptr;
  const uint32_t* buckets = buckets_of(header);
  const uint32_t* chains = buckets + header->bucket_count;
  uint32_t index = buckets[gnu_hash(name) % header->bucket_count];
  if (index == STN_UNDEF) return nullptr;
  for (;; ++index) {
    if (void* found = definition(index)) return found;
    if (ends_chain(chains[index - header->first_symbol])) return nullptr;
  }
}

bool names_library(const dl_phdr_info& object, ElfW(Sxword) tag, const char* soname) {
  const auto* names = dynamic_table<char>(object, DT_STRTAB);
  const auto matches = [=](size_t offset) { return is_same_name(names + offset, soname); };
  return names != nullptr && dynamic_entry(object, tag, matches) != nullptr;
}

// The undefined symbols are among these: GNU's table leaves them out, and they come first.
std::span<const ElfW(Sym)> possible_imports(const dl_phdr_info& object) {
  const auto* symbols = dynamic_table<ElfW(Sym)>(object, DT_SYMTAB);
  if (const auto* header = dynamic_table<HashHeader>(object, DT_GNU_HASH)) {
    return {symbols, header->first_symbol};
  }
  const auto* older = dynamic_table<uint32_t>(object, DT_HASH);
  return {symbols, older == nullptr ? 0 : older[1]};
}

std::span<const ElfW(Sym)> all_symbols(const dl_phdr_info& object) {
  const std::span<const ElfW(Sym)> first = possible_imports(object);
  const auto* header = dynamic_table<HashHeader>(object, DT_GNU_HASH);
  if (header == nullptr || header->bucket_count == 0) return first;
  const uint32_t* chains = buckets_of(header) + header->bucket_count;
  uint32_t last = *std::max_element(buckets_of(header), chains);
  if (last == STN_UNDEF) return first;
  while (!ends_chain(chains[last - header->first_symbol])) ++last;
  return {first.data(), last + size_t{1}};
}

// The two tables are of one form on x86-64 and on aarch64.
std::span<const ElfW(Rela)> relocations(const dl_phdr_info& object, ElfW(Sxword) table,
                                        ElfW(Sxword) size) {
  const auto* first = dynamic_table<ElfW(Rela)>(object, table);
  const auto* bytes = dynamic_entry(object, size, [](size_t /*value*/) { return true; });
  if (first == nullptr || bytes == nullptr) return {};
  return {first, bytes->d_un.d_val / sizeof *first};
}

void write_slot(const dl_phdr_info& object, uintptr_t slot, void* function) {
  const uintptr_t page = align_down(slot, page_size());
  // The loader has protected the pages that begin or lie within this part.
  const bool is_read_only =
      std::any_of(object.dlpi_phdr, object.dlpi_phdr + object.dlpi_phnum, [&](const auto& part) {
        const uintptr_t begin = object.dlpi_addr + part.p_vaddr;
        return part.p_type == PT_GNU_RELRO && slot >= begin &&
               page + page_size() <= begin + part.p_memsz;
      });
  if (!make_writable(page, page_size())) return;
  __atomic_store_n(pointer_to<void*>(slot), function, __ATOMIC_RELAXED);
  if (is_read_only) system_call(SYS_mprotect, page, page_size(), PROT_READ);
}

template <typename IsWanted>
bool any_object(IsWanted is_wanted) {
  const auto visit = [](dl_phdr_info* object, size_t /*size*/, void* context) {
    return (*static_cast<IsWanted*>(context))(*object) ? 1 : 0;
  };
  return dl_iterate_phdr(visit, &is_wanted) != 0;
}

// Asks of each object in turn, until `is_wanted` accepts one that exports the name.
template <typename IsWanted>
void* find_in_first(const char* name, IsWanted is_wanted) {
  void* found = nullptr;
  any_object([&](const dl_phdr_info& object) {
    return is_wanted(object) && (found = exported_by(object, name)) != nullptr;
  });
  return found;
}

}  // namespace

void* find_loaded_symbol(const char* name, const char* companion) {
  return find_in_first(
      name, [=](const dl_phdr_info& object) { return exported_by(object, companion) != nullptr; });
}

void* find_symbol_beside(const void* address, const char* name, const char* companion) {
  return find_in_first(name, [=](const dl_phdr_info& object) {
    return holds(object, address) && exported_by(object, companion) != nullptr;
  });
}

void* find_symbol_after(const void* address, const char* name) {
  bool has_passed = false;
  return find_in_first(name, [&](const dl_phdr_info& object) {
    return std::exchange(has_passed, has_passed || holds(object, address));
  });
}

void* find_definition(const char* name, size_t skipped) {
  return find_in_first(name, [&](const dl_phdr_info& object) {
    return exported_by(object, name) != nullptr && skipped-- == 0;
  });
}

const char* file_holding(const void* address) {
  const char* file = nullptr;
  any_object([&](const dl_phdr_info& object) {
    if (holds(object, address)) file = object.dlpi_name;
    return file != nullptr;
  });
  return file;
}

CodePlace place_of_code(const void* address) {
  CodePlace place;
  any_object([&](const dl_phdr_info& object) {
    if (!holds(object, address)) return false;
    place = {object.dlpi_name, object.dlpi_addr};
    const auto* names = dynamic_table<char>(object, DT_STRTAB);
    for (const ElfW(Sym) & symbol : all_symbols(object)) {
      const uintptr_t start = object.dlpi_addr + symbol.st_value;
      if (symbol.st_shndx == SHN_UNDEF || ELF64_ST_TYPE(symbol.st_info) != STT_FUNC ||
          start > address_of(address) || start <= place.nearest_export) {
        continue;
      }
      place.nearest_export = start;
      const bool reaches = address_of(address) - start < symbol.st_size;
      place.exported_name = reaches ? names + symbol.st_name : nullptr;
    }
    return true;
  });
  return place;
}

bool is_loaded(const char* soname) {
  return any_object(
      [=](const dl_phdr_info& object) { return names_library(object, DT_SONAME, soname); });
}

bool is_or_needs(const void* address, const char* soname) {
  return any_object([=](const dl_phdr_info& object) {
    return holds(object, address) &&
           (names_library(object, DT_SONAME, soname) || names_library(object, DT_NEEDED, soname));
  });
}

bool is_imported(bool (*is_wanted)(std::string_view name), const void* except) {
  return any_object([=](const dl_phdr_info& object) {
    const auto* names = dynamic_table<char>(object, DT_STRTAB);
    if (names == nullptr || holds(object, except)) return false;
    const auto symbols = possible_imports(object);
    return std::any_of(symbols.begin(), symbols.end(), [=](const ElfW(Sym) & symbol) {
      return symbol.st_shndx == SHN_UNDEF && is_wanted(names + symbol.st_name);
    });
  });
}

void rebind_imports(const char* name, void* function) {
  any_object([=](const dl_phdr_info& object) {
    const auto* symbols = dynamic_table<ElfW(Sym)>(object, DT_SYMTAB);
    const auto* names = dynamic_table<char>(object, DT_STRTAB);
    const auto is_import = [=](const ElfW(Sym) & symbol) {
      return symbol.st_shndx == SHN_UNDEF && is_same_name(names + symbol.st_name, name);
    };
    if (symbols == nullptr || names == nullptr) return false;
    for (const auto table :
         {relocations(object, DT_JMPREL, DT_PLTRELSZ), relocations(object, DT_RELA, DT_RELASZ)}) {
      for (const ElfW(Rela) & entry : table) {
        if (!is_import(symbols[ELF64_R_SYM(entry.r_info)])) continue;
        write_slot(object, object.dlpi_addr + entry.r_offset, function);
      }
    }
    return false;
  });
}

void* find_vdso_symbol(const char* name) {
  const uintptr_t start = auxiliary_value(AT_SYSINFO_EHDR);
  if (start == 0) return nullptr;
  const auto& header = *pointer_to<const ElfW(Ehdr)>(start);
  dl_phdr_info object{};
  object.dlpi_phdr = pointer_to<const ElfW(Phdr)>(start + header.e_phoff);
  object.dlpi_phnum = header.e_phnum;
  for (const auto& part : std::span(object.dlpi_phdr, object.dlpi_phnum)) {
    if (part.p_type == PT_LOAD) object.dlpi_addr = start + part.p_offset - part.p_vaddr;
  }
  return exported_by(object, name);
}

}  // namespace symalloc::os
