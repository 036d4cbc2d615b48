# Makes .venv and installs the package with the extras in $1. Run it from the checkout's root.
set -eu
python="${PYTHON:-python3}"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qtorch needs Python 3.11 or later; set PYTHON to one")'
[ -x .venv/bin/pip ] || "$python" -m venv .venv

# The folder of a torch that works and is new enough. Its owner may have chosen it for their GPU.
torch_home() {
    "$1" -c '
import pathlib, torch
assert torch.__version__ >= "2.4" and torch.ones(1).sum() == 1
print(pathlib.Path(torch.__file__).parents[1])' 2>/dev/null
}
if ! torch_home .venv/bin/python >/dev/null; then
    if home=$(torch_home "$python"); then
        echo "Using the torch in $home." >&2
        echo "$home" >"$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')/outer-torch.pth"
    else
        .venv/bin/pip install --quiet torch==2.13.0
    fi
fi
version=$(.venv/bin/python -c 'import importlib.metadata as m; print(m.version("torch"))')
.venv/bin/pip install --quiet --editable ".${1:+[$1]}" "torch==$version"
