#!/bin/sh
# Builds the device kernel with nvcc alone, then checks and times it on the GPU of this machine.
# Usage: run.sh [ATOMS...]
# ARCH names another architecture than this machine's, such as sm_80.
# BUILD names a folder for this build alone: the object files in it are deleted.
set -eu
root=$(cd "$(dirname "$0")/../../.." && pwd)
style=$root/lammps_plugin/kokkos
command -v nvcc > /dev/null || { echo "error: nvcc is not on the PATH" >&2; exit 2; }
[ $# -gt 0 ] || set -- 2000 32000 250000
mkdir -p "${BUILD:=build/gpu}/etn/math"
cd "$BUILD"
rm -f ./*.o

echo "Compiling, which takes a few minutes on few cores" >&2
nvcc -std=c++17 -I"$root/kernel" "$root/kernel/generate_couplings.cpp" -o couplings
./couplings etn/math/couplings.inc
for_gpu() {
  nvcc -std=c++17 -O2 -x cu -arch="${ARCH:-native}" -Xptxas -v -I. -I"$root/kernel" \
    -I"$style/alone/cuda" -c "$style/$1.cpp" -o "$2.o" > "$2.log" 2>&1 || { cat "$2.log"; exit 2; }
}
for_gpu device_kernel device &
device=$!
for_gpu alone/main main
# The processor's kernel is only the reference here, so it is compiled for a short wait.
find "$root/kernel/etn" "$style/device" -name '*.cpp' -print0 |
  xargs -0 -n 1 -P "$(getconf _NPROCESSORS_ONLN)" sh -c \
    'nvcc -std=c++17 -O1 -Xcompiler -w -I. -I"$0/kernel" -c "$1" -o "host$$.o"' "$root"
wait $device
nvcc -arch="${ARCH:-native}" ./*.o -o report

nvcc --version | grep release
nvidia-smi --query-gpu=name,driver_version --format=csv,noheader || true
echo "Bytes of registers spilled, in all stages:" \
  "$(awk '/spill stores/ {bytes += $5} END {print bytes}' device.log)"
exec ./report "$root/potentials" 20 "$@"
