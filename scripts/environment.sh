# Sourced by the other scripts. `use_environment LOCK` makes .venv hold the checkout and the
# dependencies pinned in scripts/locks/LOCK.txt, and does nothing when it already does.

root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
venv="$root/.venv"

find_python() {
    local candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3 python3.{14,13,12,11} python; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "rrstream needs Python 3.11 or later; install it, or set PYTHON to its path" >&2
    return 1
}

use_environment() {
    local lock="$root/scripts/locks/$1.txt" stamp="$venv/$1.installed" wanted python
    wanted="$root $(cat "$lock" "$root/pyproject.toml" | cksum)"
    if [[ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]]; then
        echo "Installing the locked dependencies into .venv. This happens once." >&2
        if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
            python="$(find_python)"
            "$python" -m venv --clear "$venv" >&2
        fi
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check -r "$lock" >&2
        "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps -e "$root" >&2
        "$venv/bin/python" -m compileall -q "$root"/{consumer,engine,schemas} >&2
        echo "$wanted" >"$stamp"
    fi
    export PATH="$venv/bin:$PATH"
}
