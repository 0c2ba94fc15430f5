#!/usr/bin/env bash
# Jobs must run the very jmls that planned them, so the environment holds no copy of its own.
set -euo pipefail

packages=$(python -c "import sysconfig; print(sysconfig.get_path('purelib'))")
echo "import os, sys; sys.path.extend(filter(None, [os.environ.get('JMLS_IMPORT_PATH')]))" \
    >"$packages/jmls.pth"
