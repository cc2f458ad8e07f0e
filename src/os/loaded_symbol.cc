#include "src/os/loaded_symbol.h"

#include <link.h>

#include <cstdint>
#include <cstring>

#include "src/base/bits.h"

namespace symalloc::os {
namespace {

// What DT_GNU_HASH points at. A Bloom filter, the buckets and the chains follow it.
struct HashHeader {
  uint32_t bucket_count;
  uint32_t first_symbol;
  uint32_t bloom_words;
  uint32_t bloom_shift;
};

uint32_t gnu_hash(const char* name) {
  uint32_t hash = 5381;
  for (; *name != '\0'; ++name) hash = hash * 33 + static_cast<unsigned char>(*name);
  return hash;
}

template <typename T>
const T* dynamic_table(const dl_phdr_info& object, ElfW(Sxword) tag) {
  for (size_t i = 0; i < object.dlpi_phnum; ++i) {
    if (object.dlpi_phdr[i].p_type != PT_DYNAMIC) continue;
    const auto* entry = pointer_to<ElfW(Dyn)>(object.dlpi_addr + object.dlpi_phdr[i].p_vaddr);
    for (; entry->d_tag != DT_NULL; ++entry) {
      if (entry->d_tag != tag) continue;
      // The loader relocates these entries only where they are writable.
      const uintptr_t address = entry->d_un.d_ptr;
      return pointer_to<T>(address < object.dlpi_addr ? object.dlpi_addr + address : address);
    }
  }
  return nullptr;
}

void* exported_by(const dl_phdr_info& object, const char* name) {
  const auto* header = dynamic_table<HashHeader>(object, DT_GNU_HASH);
  const auto* symbols = dynamic_table<ElfW(Sym)>(object, DT_SYMTAB);
  const auto* names = dynamic_table<char>(object, DT_STRTAB);
  if (header == nullptr || symbols == nullptr || names == nullptr) return nullptr;
  if (header->bucket_count == 0) return nullptr;

  const auto* buckets =
      pointer_to<uint32_t>(address_of(header + 1) + header->bloom_words * sizeof(ElfW(Addr)));
  const uint32_t* chains = buckets + header->bucket_count;
  uint32_t index = buckets[gnu_hash(name) % header->bucket_count];
  if (index == STN_UNDEF) return nullptr;
  for (;; ++index) {
    const ElfW(Sym)& symbol = symbols[index];
    if (symbol.st_shndx != SHN_UNDEF && std::strcmp(names + symbol.st_name, name) == 0) {
      return pointer_to(object.dlpi_addr + symbol.st_value);
    }
    const bool ends_chain = (chains[index - header->first_symbol] & 1) != 0;
    if (ends_chain) return nullptr;
  }
}

struct Search {
  const char* name;
  const char* companion;
  void* found;
};

int visit(dl_phdr_info* object, size_t /*size*/, void* context) {
  Search& search = *static_cast<Search*>(context);
  if (exported_by(*object, search.companion) == nullptr) return 0;
  search.found = exported_by(*object, search.name);
  return search.found != nullptr ? 1 : 0;
}

}  // namespace

void* find_loaded_symbol(const char* name, const char* companion) {
  Search search{name, companion, nullptr};
  dl_iterate_phdr(visit, &search);
  return search.found;
}

}  // namespace symalloc::os
