#!/usr/bin/env bash
# Builds the wheel, installs it outside the checkout, and runs the boarding-school pipeline from an empty cache.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

# The tests share the kernels that this builds.
EPITK_CACHE="$root/.test_cache" python -m build --quiet --outdir dist "$root" > /dev/null
python -m venv --without-pip env
python -m pip --python env/bin/python install --quiet --no-compile dist/*.whl
export PATH="$work/env/bin:/usr/bin:/bin" EPITK_CACHE="$work/cache"

python -c 'import epitk, importlib.util as u; assert "/env/" in epitk.__file__ and not u.find_spec("tools")'
exec 3>&2 2> >(tee messages >&3)
epi-fetch boarding-school-flu |
  epi-mcmc sir --set N=763 --set I0=1 --start 1978-01-21 --observe 'in_bed ~ negbin(I, 1/d)' \
    --prior 'beta ~ normal(2, 1)' --prior 'gamma ~ normal(0.4, 0.5)' --prior 'd ~ exponential(5)' --seed 1 |
  epi-r0 model sir - | epi-summary --columns R0 | tee summary.csv
awk -F, '$2 == "R0" && $3 > 3.19 && $3 < 3.26 { found = 1 } END { exit !found }' summary.csv
printf 'country,date,new_cases\nViet Nam,2020-03-01,1\n' | epi-clean -q | grep -q Vietnam
epi-solve sir | epi-plot -o sir.png
epi-gillespie seir --runs 20 --seed 1 > /dev/null
if grep compiling messages; then exit 1; fi
echo "the wheel works"
