# Makes .venv and installs the package with the extras in $1. Run it from the checkout's root.
set -eu
python="${PYTHON:-python3}"
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11) and "qtorch needs Python 3.11 or later; set PYTHON to one")'
[ -x .venv/bin/pip ] || "$python" -m venv .venv
.venv/bin/python -c 'import torch' 2>/dev/null || .venv/bin/pip install --quiet torch==2.13.0

extras="${1:-}"
if nvidia-smi -L >/dev/null 2>&1; then
    cuda=$(.venv/bin/python -c 'import torch; print((torch.version.cuda or "").partition(".")[0])')
    if [ -n "$cuda" ]; then
        extras="${extras:+$extras,}cuda$cuda"
    else
        echo "There is an NVIDIA driver, but this torch was built without CUDA, so qtorch will use the CPU." >&2
    fi
fi
case "$extras,$(uname -s)" in
    *cuda*) ;;
    *test*,Linux) extras="$extras,cuda12" ;;  # its simulator and compiler need no GPU
esac
.venv/bin/pip install --quiet --editable ".${extras:+[$extras]}"
