// How a library of pair styles presents them to the loader.
#pragma once

namespace etn {

struct Style {
  const char* name;
  void* (*create)(void* lammps);
};

}  // namespace etn

// The list ends with a null name.
extern "C" __attribute__((visibility("default"))) const etn::Style* etn_styles();
