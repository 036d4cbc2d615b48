#!/bin/sh
# Runs the quick tests at the ends of what pyproject.toml admits, each in a new environment.
#
#   sh scripts/try_versions.sh oldest      every dependency at its floor
#   sh scripts/try_versions.sh newest      PYTHON should name the newest Python
#   sh scripts/try_versions.sh arm         64-bit Arm under qemu-user; needs Debian's debootstrap, as root
#   sh scripts/try_versions.sh windows     under Wine; needs Debian's wine and wine64, and micromamba
#
# The first two also run the README's sweep, with 2 runs, on the emulated GPU. The last runs it whole on the
# CPU. The environments are made in $ENVIRONMENTS. Further arguments go to pytest.
set -eu
cd "$(dirname "$0")/.."
kind="${1:?name one of oldest, newest, arm and windows}"
shift
python="${PYTHON:-python3}"
mkdir -p "${ENVIRONMENTS:=build/environments}"
home="$(cd "$ENVIRONMENTS" && pwd)/$kind"
testing="pytest pytest-timeout hypothesis mpmath"
needs=$("$python" -c 'import tomllib; print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"])')
run="$home/bin/python"
on_emulator=false

# The tests run from a copy that has no sources, so that they meet the package as pip installs it.
start_afresh() {
    rm -rf "$home"
    mkdir -p "$home/package" "$home/checkout"
    cp -R pyproject.toml README.md LICENSE qtorch kernels "$home/package"
    cp -R pyproject.toml tests examples "$home/checkout"
    find "$home" -name __pycache__ -prune -exec rm -rf {} +
}

with_pip() {
    start_afresh
    "$python" -m venv "$home"
    "$home/bin/pip" install --quiet "$home/package" "$@" $testing
    on_emulator=true
}

for_arm() {
    "$python" -m pip install --quiet --target "$home/site" --python-version 3.11 --only-binary :all: \
        --platform manylinux_2_28_aarch64 --platform manylinux_2_27_aarch64 --platform manylinux2014_aarch64 "$@"
}

case "$kind" in
    oldest) with_pip $(echo "$needs" | sed 's/>=/==/g') ;;
    newest) with_pip ;;
    # These two were for the CUDA extras, which no longer change how a kernel is compiled.
    cuda12 | cuda13) with_pip "$home/package[$kind]" ;;
    arm)
        start_afresh
        debootstrap --foreign --arch=arm64 --variant=minbase --include=python3,libstdc++6,libgomp1 bookworm "$home/root" >/dev/null
        for package in "$home"/root/var/cache/apt/archives/*.deb; do
            dpkg-deb --fsys-tarfile "$package" | tar -x --keep-directory-symlink -C "$home/root"
        done
        for_arm --no-deps torch==2.9.1  # a build for Arm without CUDA
        for_arm $(echo "$needs" | sed 's/torch[^ ]*//') $testing sympy networkx jinja2 fsspec typing-extensions
        export PYTHONPATH="$home/site:$home/package:$home/package/kernels"
        run="qemu-aarch64 -cpu neoverse-n1 -L $home/root $home/root/usr/bin/python3.11"
        export TEST_PYTHON="$run"
        set -- --timeout 0 "$@"
        ;;
    windows)
        start_afresh
        . scripts/wine.sh
        install_under_wine $needs $testing
        run=windows_python
        ;;
    *) echo "unknown kind: $kind" >&2; exit 2 ;;
esac

cd "$home/checkout"
$run -c '
import platform, numba, numpy, torch
print(platform.system(), platform.machine(), "Python", platform.python_version(), *(f"{m.__name__} {m.__version__}" for m in (torch, numba, numpy)))'
$run -m pytest --quiet -m quick "$@"
if $on_emulator; then
    $run -m pytest --quiet -m emulated tests/targets/test_cuda.py::test_the_main_job
elif [ "$kind" = windows ]; then
    $run -m qtorch sweep --algorithms aqde,qde,de --suite bbob --dims 3 --instances 1 --runs 20 \
        --generations 100 --seed 0 --out Łódź
    $run -m qtorch report Łódź
fi
