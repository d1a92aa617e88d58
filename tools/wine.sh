#!/usr/bin/env bash
# Runs a Windows Python under Wine, in this checkout, with the dependencies of the tests.
# Usage: tools/wine.sh WORK_DIR -m pytest      It needs micromamba, wine, wine64 and binutils-mingw-w64-x86-64.
# Wine has no sound device here, and says nothing about speed.
set -euo pipefail
work=$(realpath -m "$1")
shift
cd "$(dirname "$0")/.."
home="$work/python"
export WINEPREFIX="$work/prefix" WINEPATH="Z:$home;Z:$home/Library/bin" WINEDEBUG=-all
# No prompts for .NET or a browser, no debugger after a crash, and Microsoft's C library in place of Wine's.
export WINEDLLOVERRIDES="mscoree=;mshtml=;winedbg.exe=d;ucrtbase=n,b"

install() {
    micromamba create --quiet --yes --prefix "$home" --platform win-64 --channel conda-forge python=3.11
    # Extensions in Rust take random numbers from a library that Wine 8 lacks. An older one has the same function.
    echo "EXPORTS ProcessPrng = advapi32.SystemFunction036" >"$work/random.def"
    x86_64-w64-mingw32-as /dev/null -o "$work/nothing.o"
    x86_64-w64-mingw32-ld --shared --entry 0 "$work/nothing.o" "$work/random.def" -o "$home/bcryptprimitives.dll"
    # pip goes by this machine's markers, so what only Windows needs is named.
    python -m pip install --quiet --target "$home/Lib/site-packages" --no-compile --only-binary :all: \
        --platform win_amd64 --python-version 3.11 ".[test]" colorama
    wine winecfg -v win10
    touch "$work/installed"
}

[ -e "$work/installed" ] || install
# Only now, since this machine's pip would take them for paths within the checkout.
export NUMBA_CACHE_DIR="Z:$work/cache" PYTHONPATH="Z:$PWD" PYTHONPYCACHEPREFIX="Z:$work/bytecode"
wine "$home/python.exe" "$@" </dev/null 2>&1 | cat # it takes only pipes for its streams
