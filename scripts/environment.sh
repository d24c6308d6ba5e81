# Sourced by the other scripts. `prepare EXTRAS` makes .venv hold the project, and sets $root and $bin.
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
bin="$root/.venv/bin"

prepare() {
    local stamp="$root/.venv/installed$1"
    [ -x "$bin/python" ] || "${PYTHON:-python3}" -m venv "$root/.venv"
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing sp-pyomo$1 into .venv" >&2
        "$bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root$1" >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
}
