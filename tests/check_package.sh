#!/bin/sh
# Install the wheel, the sdist and the git URL in clean environments, and restore a photo with each.
set -eu
project=$PWD
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
.venv/bin/python -m build --outdir "$scratch/dist" . >/dev/null
cd "$scratch"
for source in dist/*.whl dist/*.tar.gz "git+file://$project"; do
    rm -rf clean out
    "${PYTHON:-python3}" -m venv clean
    clean/bin/pip install -q --disable-pip-version-check "$source"
    clean/bin/istadeblur restore "$project/sample_images/phone.jpg" -o out/ --report out/ --json -q |
        grep -q '"finish": "learned"'
    for file in jpg csv html; do test -s "out/phone_restored.$file"; done
    echo "ok: $source"
done
