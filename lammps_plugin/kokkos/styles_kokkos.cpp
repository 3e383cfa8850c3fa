// The styles of the Kokkos plugin.
#include "pair_etn_kokkos.h"
#include "styles.h"

namespace {

template <class DeviceType>
void* create(void* lammps) {
  LAMMPS_NS::Pair* pair =
      new LAMMPS_NS::PairETNKokkos<DeviceType>(static_cast<LAMMPS_NS::LAMMPS*>(lammps));
  return pair;
}

}  // namespace

const etn::Style* etn_styles() {
  static const etn::Style kStyles[] = {{"etn/kk", create<LMPDeviceType>},
                                       {"etn/kk/device", create<LMPDeviceType>},
                                       {"etn/kk/host", create<LMPHostType>},
                                       {nullptr, nullptr}};
  return kStyles;
}
