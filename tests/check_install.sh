#!/bin/sh
# Install SOURCE (an sdist, a wheel or a git URL) outside the checkout, and repair a file with it.
# Usage: check_install.sh SOURCE BACKEND, where `spade --version` must name BACKEND.
set -eu
samples=$(cd "$(dirname "$0")/../sample_audio" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"${PYTHON:-python3}" -m venv venv
venv/bin/pip install -q --disable-pip-version-check --no-cache-dir "$1"
venv/bin/spade --version | grep "$2"
venv/bin/spade declip "$samples/speech_clipped.wav" restored.wav --report report.html
venv/bin/spade compare --json "$samples/speech_clean.wav" "$samples/speech_clipped.wav" restored.wav |
    venv/bin/python -c '
import importlib.resources, json, sys
assert json.load(sys.stdin)["delta_sdr_db"] > 5
assert importlib.resources.files("spade_cli").joinpath("py.typed").is_file()'
