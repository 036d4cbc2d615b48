#!/bin/sh
# Installs qtorch into .venv and runs the main job.
set -eu
cd "$(dirname "$0")"
echo "Installing into .venv; the first time this takes a few minutes." >&2
sh scripts/install.sh
exec .venv/bin/qtorch sweep --algorithms aqde,qde,de --suite bbob --dims 3 --instances 1 --runs 20 \
    --generations 100 --seed 0 --out results
