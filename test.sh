#!/usr/bin/env bash
# Set up, then pytest with these arguments.
set -euo pipefail
source "$(dirname "$0")/.ci/environment"
prepare test
cd "$root"
"$venv/bin/python" -m compileall -q d2dsim  # the tests start many processes
export OPENBLAS_NUM_THREADS=${OPENBLAS_NUM_THREADS:-1}  # and each core has a worker already
exec "$venv/bin/pytest" --quiet --numprocesses 2 "$@"
