#!/bin/sh
# Installs qtorch and what its tests need into .venv, and runs them. Arguments go to pytest.
set -eu
cd "$(dirname "$0")"
sh scripts/install.sh test
exec .venv/bin/pytest --numprocesses auto --maxprocesses 8 --dist worksteal --quiet "$@"
