// What the kernel throws.
#pragma once

#include <stdexcept>

namespace etn {

// Bad input. The message is complete, and meant for the user.
class Error : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Two sites on one spot. The caller knows what its user calls them.
class Overlap : public Error {
 public:
  Overlap(int first_site, int second_site)
      : Error("two atoms are on the same spot"), first(first_site), second(second_site) {}
  int first;
  int second;
};

}  // namespace etn
