#!/bin/sh
# Rebuild prebuilt/ from src/. Needs Node, and the JupyterLab of .venv or of $PYTHON.
set -eu
cd "$(dirname "$0")"
python=${PYTHON:-../.venv/bin/python}
core=$("$python" -c 'import jupyterlab; print(jupyterlab.__path__[0])')/staging/package.json

npm install --no-package-lock --no-audit --no-fund
npx tsc
"$python" -c 'from jupyter_builder.main import main; main()' build --core-package-file "$core" .

# The tests compare these sums, so that a change to the source cannot go unbuilt.
sha256sum package.json src/*.ts > prebuilt/sources.sha256
