// The file that LAMMPS loads as a plugin. It opens the library of styles beside it, but only in the
// LAMMPS that they were built for: LAMMPS itself does not check, and classes differ between builds.
// This file uses nothing but LAMMPS's C interface, so that it loads into any version.
#include <dlfcn.h>
#include <mpi.h>

#include <cstdio>
#include <string>

#include "lmptype.h"
#include "styles.h"

extern "C" {
int lammps_version(void* lammps);
int lammps_extract_setting(void* lammps, const char* name);
int lammps_config_has_mpi_support();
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

#if defined(MPI_STUBS)
constexpr const char* kMpi = "no MPI";
#elif defined(OPEN_MPI)
constexpr const char* kMpi = "Open MPI";
#else
constexpr const char* kMpi = "MPICH or a relative";
#endif

std::string running_mpi() {
  if (lammps_config_has_mpi_support() == 0) return "no MPI";
  return dlsym(RTLD_DEFAULT, "ompi_mpi_comm_world") != nullptr ? "Open MPI" : "MPICH or a relative";
}

// Empty if the running LAMMPS is the one that this was built for.
std::string mismatch(void* lammps) {
  const auto differ = [](const std::string& built, const std::string& running) {
    return "it was built for LAMMPS " + built + ", and this is LAMMPS " + running;
  };
  const int version = lammps_version(lammps);
  if (version != ETN_LAMMPS_VERSION) {
    return differ(std::to_string(ETN_LAMMPS_VERSION), std::to_string(version));
  }
  const int id_bits = 8 * lammps_extract_setting(lammps, "tagint");
  if (id_bits != 8 * sizeof(LAMMPS_NS::tagint)) {
    return differ("with " + std::to_string(8 * sizeof(LAMMPS_NS::tagint)) + "-bit atom ids",
                  "with " + std::to_string(id_bits) + "-bit ones");
  }
  if (running_mpi() != kMpi) return differ(std::string("with ") + kMpi, "with " + running_mpi());
  return "";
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
                 "WARNING: The etn plugin %s is not loaded: %s. Build it for this LAMMPS, as "
                 "docs/install.md of etn describes.\n",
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
