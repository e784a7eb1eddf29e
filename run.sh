#!/usr/bin/env bash
# Set up, then `d2dsim run` with these arguments.
set -euo pipefail
source "$(dirname "$0")/.ci/environment"
prepare ""
exec "$venv/bin/d2dsim" run "$@"
