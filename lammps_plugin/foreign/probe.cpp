// A plugin that adds no style. It tells `etn plugin` what `lmp -h` does not: which std::string this
// LAMMPS was compiled with, and where its code is. It needs no header of LAMMPS or of C++.
#include <dlfcn.h>
#include <stdio.h>

extern "C" void lammpsplugin_init(void* /*lammps*/, void* /*handle*/, void* /*registrar*/) {
  // Input::one(const std::string&), which every version has.
  constexpr const char* kSpellings[][2] = {
      {"new", "_ZN9LAMMPS_NS5Input3oneERKNSt7__cxx1112basic_stringIcSt11char_traitsIcESaIcEEE"},
      {"old", "_ZN9LAMMPS_NS5Input3oneERKSs"},
      {"libc++",
       "_ZN9LAMMPS_NS5Input3oneERKNSt3__112basic_stringIcNS1_11char_traitsIcEENS1_"
       "9allocatorIcEEEE"}};
  for (const auto& [strings, symbol] : kSpellings) {
    const void* const function = dlsym(RTLD_DEFAULT, symbol);
    Dl_info library{};
    if (function == nullptr || dladdr(function, &library) == 0) continue;
    printf("etn probe: %s %s\n", strings, library.dli_fname);
    fflush(stdout);
  }
}
