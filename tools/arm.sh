#!/usr/bin/env bash
# Runs a file and the compiled callback on an emulated 64-bit ARM, and compares both with this machine's.
# Usage: tools/arm.sh WORK_DIR      on Debian, with hearproc installed. It installs nothing outside WORK_DIR.
# Emulation says nothing about speed, or about the order in which two cores see each other's writes.
set -euo pipefail
project=$(realpath "$(dirname "$0")/..")
mkdir -p "$1"
cd "$1"
work=$PWD
version=$(apt-cache depends python3 | sed -n 's/.*Depends: python\(3\.[0-9]*\)$/\1/p' | head -n 1)

# Debian's ARM Python and the emulator, unpacked here.
if [ ! -x emulator/usr/bin/qemu-aarch64-static ]; then
    mkdir -p apt/lists/partial apt/archives/partial
    touch apt/status
    foreign() {
        apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o APT::Sandbox::User="$(id -un)" \
            -o Dir::State::lists="$work/apt/lists" -o Dir::State::status="$work/apt/status" -o Dir::Cache="$work/apt" "$@"
    }
    foreign update
    foreign install --yes --download-only --no-install-recommends "python$version" libstdc++6 libgomp1
    find apt/archives -name '*.deb' -exec dpkg-deb --extract {} system \;
    (cd apt && apt-get -qq -o APT::Sandbox::User="$(id -un)" download qemu-user-static)
    dpkg-deb --extract apt/qemu-user-static_*.deb emulator
fi

platforms=()
for tag in manylinux_2_28 manylinux_2_27 manylinux2014; do platforms+=(--platform "${tag}_aarch64"); done
rm -rf wheels packages
python -m pip wheel --quiet --no-deps --wheel-dir wheels "$project"
python -m pip install --quiet --target packages --python-version "$version" --only-binary :all: "${platforms[@]}" wheels/*.whl

# The emulator hides the processor's features from LLVM, so they are named here: a Raspberry Pi 5's.
on_arm() {
    env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE NUMBA_CPU_NAME=cortex-a76 NUMBA_CPU_FEATURES=+neon \
        NUMBA_CACHE_DIR="$work/cache" PYTHONHOME="$work/system/usr" PYTHONPATH="$work/packages" \
        emulator/usr/bin/qemu-aarch64-static -cpu cortex-a76 -L system "system/usr/bin/python$version" "$@"
}

python -m hearproc simulate demo scene
python "$project/tools/compare_machines.py" run scene/mix.flac here
on_arm "$project/tools/compare_machines.py" run scene/mix.flac arm
python "$project/tools/compare_machines.py" compare here arm
