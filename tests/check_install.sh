#!/usr/bin/env bash
# Installs the last commit outside the checkout, from a wheel and from a git URL, and uses it.
# Then runs the tests on the oldest Gymnasium that pyproject.toml accepts.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
git clone -q "$checkout" source
"$checkout/.venv/bin/pip" wheel -q --no-deps -w wheels ./source

for origin in wheels/*.whl "git+file://$checkout"; do
    rm -rf venv runs results
    "${PYTHON:-python3}" -m venv venv
    venv/bin/pip install -q -c source/constraints.txt "$origin"
    ls venv/lib/*/site-packages/{wimax_env,baselines,agents}/py.typed
    venv/bin/wimax train --steps 2048 --subscribers 10 --eval-cases 20 --folder runs/a
    venv/bin/wimax evaluate throughput users runs/a --cases 20
    venv/bin/wimax evaluate stream --env stream --frames 5 --cases 2
    venv/bin/wimax evaluate broadcast --env broadcast --subscribers 10 --frames 5 --cases 2
    venv/bin/wimax solve source/docs/examples/figure2.csv --bandwidth 80 --policy throughput
done

# The same environment again: an editable install must work where a used one was removed.
oldest=$(sed -n 's/.*"gymnasium>=\([0-9.]*\),.*/\1/p' source/pyproject.toml)
grep -v '^gymnasium==' source/constraints.txt > others.txt
venv/bin/pip install -q -c others.txt "gymnasium==$oldest" -e "./source[dev]"
cd source && ../venv/bin/pytest -q -n 2
