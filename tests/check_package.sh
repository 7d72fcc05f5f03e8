#!/bin/sh
# Install the wheel, the sdist and the git URL in clean environments, and restore a photo with each.
set -eu
unset PYTHONPATH  # or the source could stand in for what was installed
project=$PWD
shipped=$(git ls-files istadeblur)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
.venv/bin/python -m build --outdir "$scratch/dist" . >/dev/null
cd "$scratch"
for source in dist/*.whl dist/*.tar.gz "git+file://$project"; do
    rm -rf clean out
    "${PYTHON:-python3}" -m venv clean
    clean/bin/pip install -q --disable-pip-version-check --no-compile "$source"
    for file in $shipped; do  # one photo does not load every network and template
        test -f clean/lib/python*/site-packages/"$file" || { echo "$source lacks $file"; exit 1; }
    done
    clean/bin/istadeblur restore "$project/sample_images/phone.jpg" -o out/ --report out/ --json -q |
        grep -q '"finish": "learned"'
    for file in jpg csv html; do test -s "out/phone_restored.$file"; done
    echo "ok: $source"
done
