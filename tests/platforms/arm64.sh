#!/bin/bash
# Cross-compiles the kernel for ARM64, and runs pytest on it in an ARM64 Python under qemu-user.
# Usage, from the top of the checkout: arm64.sh BUILD_FOLDER PYTEST_ARGUMENT...
# It needs Debian's g++-aarch64-linux-gnu, qemu-user and mmdebstrap, and a `python` with Cython.
set -euo pipefail
mkdir -p "$1"
folder=$(realpath "$1")
shift
root=$folder/root site=$folder/site
version=3.11  # of the Python in Debian 12

if [ ! -d "$root" ]; then
  rm -rf "$root.new"
  mmdebstrap --quiet --variant=extract --architectures=arm64 --skip=check/qemu \
    --include=python3,libpython3-dev,libstdc++6,libgomp1 bookworm "$root.new"
  mv "$root.new" "$root"
fi
if [ ! "$site/requirements.txt" -nt pyproject.toml ]; then
  rm -rf "$site"
  python -c 'import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
    > "$folder/requirements.txt"
  python -m pip install --quiet --disable-pip-version-check --target "$site" --only-binary :all: \
    --python-version $version --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
    --requirement "$folder/requirements.txt" hypothesis pytest
  mv "$folder/requirements.txt" "$site"
fi

compiler=aarch64-linux-gnu-g++
cmake -G Ninja -S . -B "$folder" -DETN_LAMMPS=OFF -DCMAKE_CXX_COMPILER=$compiler \
  -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
  -DCMAKE_CROSSCOMPILING_EMULATOR="qemu-aarch64;-L;$root"
cmake --build "$folder"

rm -rf "$site/etn"
cp -r fitting/etn "$site"
cp -r potentials "$site/etn"
python -m cython --cplus fitting/etn/_kernel.pyx -o "$folder/_kernel.cpp"
$compiler -std=c++17 -shared -fPIC -Ikernel -I"$folder/kernel/generated" \
  -I"$root/usr/include/python$version" -idirafter "$root/usr/include" \
  "$folder/_kernel.cpp" "$folder/kernel/libetn_kernel.a" -o "$site/etn/_kernel.so"

# The processor has NEON and no SVE, as Apple's and the second Graviton do.
PYTHONHOME=$root/usr PYTHONPATH=$site OPENBLAS_NUM_THREADS=1 \
  exec env -u OPENBLAS_CORETYPE qemu-aarch64 -cpu neoverse-n1 -L "$root" \
  "$root/usr/bin/python$version" -m pytest "$@"
