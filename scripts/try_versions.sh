#!/bin/sh
# Runs the quick tests at the ends of what pyproject.toml admits, each in an environment of its own.
#
#   sh scripts/try_versions.sh oldest      every dependency at its floor
#   sh scripts/try_versions.sh newest      PYTHON should name the newest Python
#   sh scripts/try_versions.sh cuda13      the emulated tests, compiled by this extra; or cuda12
#   sh scripts/try_versions.sh arm         64-bit Arm under qemu-user; needs Debian's debootstrap, as root
#
# The environments are kept in $ENVIRONMENTS. Further arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
kind="${1:?name one of oldest, newest, cuda12, cuda13 and arm}"
shift
python="${PYTHON:-python3}"
home="${ENVIRONMENTS:-build/environments}/$kind"
marker=quick
testing="pytest pytest-xdist pytest-timeout hypothesis mpmath"
needs=$("$python" -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"])')
run="$home/bin/python"
export PYTHONPATH="$PWD:$PWD/kernels"

install() {
    [ -x "$home/bin/pip" ] || "$python" -m venv "$home"
    "$home/bin/pip" install --quiet "$@" $testing
}

for_arm() {
    "$python" -m pip install --quiet --target "$home/site" --python-version 3.11 --only-binary :all: \
        --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 "$@"
}

case "$kind" in
    oldest) install $(echo "$needs" | sed 's/>=/==/g') ;;
    newest) install --upgrade $needs ;;
    cuda12 | cuda13)
        install torch==2.13.0 $needs "numba-cuda[cu${kind#cuda}]>=0.30,<0.31"
        marker="emulated and not exhaustive"
        set -- tests/targets tests/emulator "$@"
        ;;
    arm)
        if [ ! -d "$home/site" ]; then
            debootstrap --foreign --arch=arm64 --variant=minbase --include=python3,libstdc++6,libgomp1 bookworm "$home/root"
            for package in "$home"/root/var/cache/apt/archives/*.deb; do
                dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$home/root"
            done
            for_arm --no-deps torch==2.9.1  # a build for Arm without CUDA
            for_arm $(echo "$needs" | sed 's/torch[^ ]*//') $testing sympy networkx jinja2 fsspec typing-extensions
        fi
        PYTHONPATH="$PYTHONPATH:$home/site"
        run="qemu-aarch64 -cpu neoverse-n1 -L $home/root $home/root/usr/bin/python3.11"
        set -- --timeout 0 "$@"
        ;;
    *) echo "unknown kind: $kind" >&2; exit 2 ;;
esac
$run -c '
import platform, numba, numpy, torch
print(platform.machine(), "Python", platform.python_version(), *(f"{m.__name__} {m.__version__}" for m in (torch, numba, numpy)))'
$run -m pytest --quiet -m "$marker" "$@"
