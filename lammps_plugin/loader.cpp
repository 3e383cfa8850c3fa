// The file that LAMMPS loads as a plugin. It opens the library of styles beside it, but only in the
// LAMMPS that they were built for: LAMMPS itself does not check, and classes differ between builds.
// This file calls nothing but LAMMPS's C interface, so that it loads into any version.
#include <dlfcn.h>
#ifdef __GLIBC__
#include <link.h>
#endif

#include <algorithm>
#include <climits>
#include <cstdio>
#include <cstring>
#include <string>
#include <tuple>
#include <vector>

#include "comm.h"
#include "compatibility.h"
#include "fix.h"
#include "lmptype.h"
#include "pair.h"
#include "styles.h"

extern "C" {
int lammps_version(void* lammps);
int lammps_extract_setting(void* lammps, const char* name);
int lammps_config_has_mpi_support();
int lammps_config_has_package(const char* name);
int lammps_config_accelerator(const char* package, const char* category, const char* setting);
}

namespace {

// LAMMPS's lammpsplugin_t, whose header is not installed with the others.
struct Record {
  const char* version;
  const char* kind;
  const char* name;
  const char* info;
  const char* author;
  void* (*create)(void*);
  void* handle;
};

using etn::build::kMpi;

std::string differ(const std::string& built, const std::string& running) {
  return "it was built for LAMMPS " + built + ", and this is LAMMPS " + running;
}

std::string running_mpi() {
  if (lammps_config_has_mpi_support() == 0) return "no MPI";
  // Since MPI 5, either family can also be built with the standard's own handles.
  if (void* const ask = dlsym(RTLD_DEFAULT, "MPI_Abi_get_version")) {
    int major = -1;
    int minor = -1;
    reinterpret_cast<int (*)(int*, int*)>(ask)(&major, &minor);
    if (major > 0) return "the standard MPI ABI";
  }
  return dlsym(RTLD_DEFAULT, "ompi_mpi_comm_world") != nullptr ? "Open MPI" : "MPICH or a relative";
}

// Whether a class has as many virtual functions in LAMMPS as in our headers. Updates of a release
// and development versions share a version number, and yet differ in this. `symbol` is the class's
// table of them. A pointer to a virtual function holds its offset there, after two leading entries.
template <class Class>
bool has_same_functions([[maybe_unused]] const char* symbol) {
#ifdef __GLIBC__
  struct Longer : Class {
    virtual void one_more() {}
  };
  const auto pointer = &Longer::one_more;
  std::size_t offset = 0;
  std::memcpy(&offset, &pointer, sizeof offset);
  offset &= ~std::size_t{1};  // x86 marks it as virtual

  void* const table = dlsym(RTLD_DEFAULT, symbol);
  Dl_info library{};
  void* entry = nullptr;
  if (table != nullptr && dladdr1(table, &library, &entry, RTLD_DL_SYMENT) != 0 &&
      entry != nullptr) {
    return static_cast<ElfW(Sym)*>(entry)->st_size == offset + 2 * sizeof(void*);
  }
#endif
  return true;
}

#ifdef LMP_KOKKOS

// Each of these settings changes the types of the views that the style reads. The first value that
// LAMMPS confirms is the one in use; an older version confirms none for the layout.
std::string kokkos_mismatch() {
  if (lammps_config_has_package("KOKKOS") == 0) return differ("with KOKKOS", "without it");
  struct Setting {
    const char* category;
    std::string phrase;
    std::string built;
    std::vector<const char*> values;
  };
  const Setting settings[] = {
      {"api",
       "with the Kokkos back end ",
       ETN_KOKKOS_BACK_END,
       {"cuda", "hip", "sycl", "openmp", "pthreads", "serial"}},
      {"precision",
       "with KOKKOS_PREC=",
       etn::build::kKokkosPrecision,
       {"double", "mixed", "single"}},
      {"layout", "with KOKKOS_LAYOUT=", etn::build::kKokkosLayout, {"legacy", "default"}}};
  for (const Setting& setting : settings) {
    const auto running =
        std::find_if(setting.values.begin(), setting.values.end(), [&](auto value) {
          return lammps_config_accelerator("KOKKOS", setting.category, value) != 0;
        });
    if (running == setting.values.end() || *running == setting.built) continue;
    return differ(setting.phrase + setting.built, setting.phrase + *running);
  }
  return "";
}

#else

std::string kokkos_mismatch() { return ""; }

#endif

// Empty if the running LAMMPS is the one that this was built for.
std::string mismatch(void* lammps) {
  const int version = lammps_version(lammps);
  if (version != ETN_LAMMPS_VERSION) {
    return differ(std::to_string(ETN_LAMMPS_VERSION), std::to_string(version));
  }
  for (const auto& [type, bytes, meaning] :
       {std::tuple{"tagint", sizeof(LAMMPS_NS::tagint), "atom ids"},
        std::tuple{"bigint", sizeof(LAMMPS_NS::bigint), "step numbers"}}) {
    const std::size_t running = lammps_extract_setting(lammps, type);
    if (running == bytes) continue;
    return differ("with " + std::to_string(CHAR_BIT * bytes) + "-bit " + meaning,
                  "with " + std::to_string(CHAR_BIT * running) + "-bit ones");
  }
  if (running_mpi() != kMpi) return differ(std::string("with ") + kMpi, "with " + running_mpi());
  if (!has_same_functions<LAMMPS_NS::Pair>("_ZTVN9LAMMPS_NS4PairE") ||
      !has_same_functions<LAMMPS_NS::Fix>("_ZTVN9LAMMPS_NS3FixE") ||
      !has_same_functions<LAMMPS_NS::Comm>("_ZTVN9LAMMPS_NS4CommE")) {
    return "it was built for another update of LAMMPS " ETN_LAMMPS_DATE ", whose classes differ";
  }
  return kokkos_mismatch();
}

std::string own_path() {
  Dl_info library{};
  return dladdr(kMpi, &library) != 0 ? library.dli_fname : "";
}

}  // namespace

extern "C" __attribute__((visibility("default"))) void lammpsplugin_init(void* lammps, void* handle,
                                                                         void* registrar) {
  const std::string path = own_path();
  std::string problem = mismatch(lammps);
  void* styles = nullptr;
  if (problem.empty()) {
    const std::string library = path.substr(0, path.rfind('/') + 1) + ETN_STYLES_LIBRARY;
    void* opened = dlopen(library.c_str(), RTLD_NOW);  // it stays open for good
    styles = opened != nullptr ? dlsym(opened, "etn_styles") : nullptr;
    if (styles == nullptr) problem = std::string("it does not fit this LAMMPS: ") + dlerror();
  }
  if (styles == nullptr) {
    if (lammps_extract_setting(lammps, "world_rank") > 0) return;
    std::fprintf(stderr,
                 "WARNING: The etn plugin %s is not loaded: %s. The command 'etn plugin' makes "
                 "one for this LAMMPS.\n",
                 path.c_str(), problem.c_str());
    return;
  }
  for (const etn::Style* style = reinterpret_cast<decltype(&etn_styles)>(styles)();
       style->name != nullptr; ++style) {
    Record record{
        ETN_LAMMPS_DATE,   "pair",        style->name, "Equivariant Tensor Network potential",
        "the etn project", style->create, handle};
    reinterpret_cast<void (*)(Record*, void*)>(registrar)(&record, lammps);
  }
}
