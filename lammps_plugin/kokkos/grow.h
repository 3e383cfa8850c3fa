// Arrays that only get larger.
#pragma once

#include <Kokkos_Core.hpp>
#include <cstddef>
#include <string>

namespace etn::kokkos {

// A little more than is needed, since the number of atoms changes from list to list.
constexpr std::size_t with_headroom(std::size_t size) { return size + size / 16; }

// The contents are lost if it grows.
template <class View>
void grow(View& view, std::size_t size) {
  if (view.size() >= size) return;
  view = View();  // first, so that the old and the new never exist together
  view = View(Kokkos::view_alloc(Kokkos::WithoutInitializing, std::string("etn:scratch")),
              with_headroom(size));
}

}  // namespace etn::kokkos
