// Where one thread sums what it adds to atoms, without holding memory for all of them.
#pragma once

#include <sys/mman.h>

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>
#include <vector>

namespace etn {

// Sites are dealt with in blocks, each a whole number of 4 KiB pages.
constexpr int kBlockSites = 512;

// An array [site][width] of zeros that exists as addresses. The system commits a page when it is
// first written to, and a thread only writes near its own atoms.
class PrivateSums {
 public:
  explicit PrivateSums(std::size_t width) : block_size_(width * kBlockSites) {}

  std::size_t width() const { return block_size_ / kBlockSites; }

  // The array, for a thread that will write to the marked blocks and no others.
  double* open(const std::vector<char>& marked) {
    std::size_t n_marked = 0;
    std::size_t n_stale = 0;
    for (std::size_t block = 0; block < std::min(marked.size(), used_.size()); ++block) {
      if (marked[block] != 0) {
        used_[block] = 1;
        ++n_marked;
      } else if (used_[block] != 0) {
        ++n_stale;
      }
    }
    if (marked.size() > used_.size() || 2 * n_stale > n_marked) start_afresh(marked);
    return values_.get();
  }

  // Adds a block to `out`, [site][width] for `n_sites` sites, and leaves zeros behind.
  void drain(std::size_t block, std::size_t n_sites, double* out) {
    const std::size_t first = block * block_size_;
    const std::size_t last = std::min(first + block_size_, width() * n_sites);
    double* const values = values_.get();
#pragma omp simd
    for (std::size_t k = first; k < last; ++k) {
      out[k] += values[k];
      values[k] = 0.0;
    }
  }

  // The memory that is committed, at most.
  std::size_t bytes() const {
    return std::count(used_.begin(), used_.end(), 1) * block_size_ * sizeof(double);
  }

 private:
  struct Unmap {
    std::size_t bytes;
    void operator()(double* values) const { munmap(values, bytes); }
  };

  void start_afresh(const std::vector<char>& marked) {
    values_.reset();
    used_.clear();
    const std::size_t n_blocks = marked.size() + marked.size() / 8 + 1;
    const std::size_t bytes = n_blocks * block_size_ * sizeof(double);
    void* pages = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (pages == MAP_FAILED) throw std::bad_alloc();
#ifdef MADV_NOHUGEPAGE
    madvise(pages, bytes, MADV_NOHUGEPAGE);
#endif
    values_ = {static_cast<double*>(pages), Unmap{bytes}};
    used_ = marked;
    used_.resize(n_blocks);
  }

  std::size_t block_size_;
  std::unique_ptr<double, Unmap> values_{nullptr, Unmap{0}};
  std::vector<char> used_;  // by block
};

}  // namespace etn
