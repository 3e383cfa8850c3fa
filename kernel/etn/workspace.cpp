#include "etn/workspace.h"

#include <algorithm>
#include <numeric>

namespace etn {

void Workspace::sort_centres() {
  sorted.resize(centres.size());
  for (int Centre::*key : {&Centre::count, &Centre::n_inner, &Centre::species}) {
    int largest = 0;
    for (const Centre& centre : centres) largest = std::max(largest, centre.*key);
    if (largest == 0) continue;
    bins.assign(largest + 2, 0);
    for (const Centre& centre : centres) ++bins[centre.*key + 1];
    std::partial_sum(bins.begin(), bins.end(), bins.begin());
    for (const Centre& centre : centres) sorted[bins[centre.*key]++] = centre;
    centres.swap(sorted);
  }
}

}  // namespace etn
