# Sourced by the other scripts, which set $root. Makes a virtual environment from pinned dependencies.

venv="${SMOOTHSDP_VENV:-$root/.venv}"

# Modules are byte-compiled on first use, which is far less work than compiling all that is installed.
unset PYTHONDONTWRITEBYTECODE

find_python() {
    for candidate in ${PYTHON:+"$PYTHON"} python3 python python3.14 python3.13 python3.12 python3.11; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "smoothsdp needs Python 3.11 or later; install it, or set PYTHON to its path" >&2
    return 1
}

checksum() {
    { echo "$root" "$venv"; cat "$root/$1" "$root/pyproject.toml"; } | cksum
}

# set_up LOCK_FILE: install those pins and this checkout, unless that is done already.
set_up() {
    stamp="$venv/installed-$1"
    wanted=$(checksum "$1")
    if [ -x "$venv/bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
        return
    fi
    echo "Installing smoothsdp into $venv; this happens once." >&2
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python)
        "$python" -m venv "$venv"
    fi
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile -r "$root/$1" >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --no-deps \
        --force-reinstall --editable "$root" >&2
    echo "$wanted" >"$stamp"
    checksum requirements.lock >"$venv/installed-requirements.lock" # Every lock holds these pins.
}
