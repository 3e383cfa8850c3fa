// Scratch memory for one thread. It grows to the largest neighbourhood seen, never with the system.
#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

namespace etn {

// Memory aligned for any vector. It starts as zeros, and growing it discards the content.
class Buffer {
 public:
  void* reserve(std::size_t size) {
    if (size + kAlignment > storage_.size()) {
      storage_.assign(size + (storage_.empty() ? 0 : size / 4) + kAlignment, 0);
    }
    const auto address = reinterpret_cast<std::uintptr_t>(storage_.data());
    return storage_.data() + (kAlignment - address % kAlignment) % kAlignment;
  }
  std::size_t bytes() const { return storage_.size(); }

 private:
  static constexpr std::size_t kAlignment = 64;
  std::vector<unsigned char> storage_;
};

// A centre with its neighbours inside the cutoff.
struct Centre {
  int site;
  int species;
  int count;
  int* neighbours;  // with room to be padded to the longest list of its group
  int n_inner = 0;  // the first neighbours, which are inside the cutoff of a second shell
};

struct Workspace {
  // The records of the bonds of one batch, for each shell.
  struct Bonds {
    std::size_t bytes() const { return outer.bytes() + inner.bytes(); }

    Buffer outer;
    Buffer inner;
  };

  std::size_t bytes() const {
    return network.bytes() + bonds[0].bytes() + bonds[1].bytes() + lists.bytes() + inputs.bytes() +
           stages.bytes() + rows.bytes() + bins.capacity() * sizeof(int) +
           (centres.capacity() + sorted.capacity()) * sizeof(Centre);
  }

  // Sorts `centres` by species, n_inner and count, so that a batch needs little padding.
  void sort_centres();

  Buffer network;
  Bonds bonds[2];
  Buffer lists;
  Buffer inputs;
  Buffer stages;  // these two serve a model that is not local, and do grow with the system
  Buffer rows;
  std::vector<Centre> centres;
  std::vector<Centre> sorted;
  std::vector<int> bins;
};

}  // namespace etn
