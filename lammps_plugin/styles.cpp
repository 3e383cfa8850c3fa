// The styles of the plain plugin.
#include "styles.h"

#include "pair_etn.h"
#include "pair_etn_omp.h"

namespace {

template <class Style>
void* create(void* lammps) {
  LAMMPS_NS::Pair* pair = new Style(static_cast<LAMMPS_NS::LAMMPS*>(lammps));
  return pair;
}

}  // namespace

const etn::Style* etn_styles() {
  static const etn::Style kStyles[] = {{"etn", create<LAMMPS_NS::PairETN>},
                                       {"etn/omp", create<LAMMPS_NS::PairETNOMP>},
                                       {nullptr, nullptr}};
  return kStyles;
}
