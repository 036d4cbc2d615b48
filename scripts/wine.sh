# For try_versions.sh: a Windows Python in $home, which Wine runs.
windows_version="${WINDOWS_PYTHON:-3.13}"

export WINEPREFIX="$home/wine" WINEARCH=win64 WINEDEBUG=-all LC_ALL=C.UTF-8
# Wine 8 lacks parts of WMI, of the C runtime's complex functions, and of NUMA. So WMI is off, the runtime is
# the one that comes with Python, and OpenMP asks nothing about the processors.
export WINEDLLOVERRIDES='wbemprox=;mscoree=;mshtml=;winedbg.exe=;ucrtbase=n,b'
export KMP_AFFINITY=disabled

# Python under Wine needs a pipe for its output. That is also where Windows uses the code page.
windows_python() {
    wine cmd /c exit </dev/null >/dev/null 2>&1  # starts Wine's services, which would hold the pipe open
    { status=0; wine "$home/python/python.exe" "$@" </dev/null 2>&1 || status=$?; echo $status >"$home/status"; } | cat
    return "$(cat "$home/status")"
}

# The arguments are requirements.
install_under_wine() {
    for program in wine micromamba; do
        command -v $program >/dev/null || { echo "this needs $program" >&2; exit 2; }
    done
    trap 'wineserver -k || true' EXIT
    packages="$home/python/Lib/site-packages"
    CONDA_OVERRIDE_WIN=10 micromamba create --yes --quiet --override-channels --channel conda-forge \
        --platform win-64 --prefix "$home/python" "python=$windows_version" pip
    # pip would read the requirements' markers as on Linux, and fetch torch's CUDA libraries. uv does not.
    micromamba create --yes --quiet --override-channels --channel conda-forge --prefix "$home/uv" uv
    "$home/uv/bin/uv" pip install --quiet --python "$python" --target "$packages" --only-binary :all: \
        --python-platform windows --python-version "$windows_version" setuptools "$@"
    # Wine 8 has no CopyFile2 either. Without it, shutil copies in Python.
    echo 'import _winapi; _winapi.__dict__.pop("CopyFile2", None)' >"$packages/sitecustomize.py"
    wineboot --init >/dev/null 2>&1
    wine winecfg -v win10 >/dev/null 2>&1
    (cd "$home/package" && windows_python -m pip install --quiet --no-index --no-deps --no-build-isolation \
        --no-warn-script-location .)
}
