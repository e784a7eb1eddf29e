#!/usr/bin/env bash
# Set up, then pytest with these arguments.
set -euo pipefail
source "$(dirname "$0")/.ci/environment"
prepare test
cd "$root"
exec "$venv/bin/pytest" --quiet --numprocesses 2 "$@"
