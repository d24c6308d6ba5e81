# Sourced by the other scripts. `prepare EXTRAS [REQUIREMENT ...]` makes $venv hold the project, and sets $bin.
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"
venv="$root/.venv"

prepare() {
    local stamp="$venv/installed$1"
    bin="$venv/bin"
    [ -x "$bin/python" ] || "${PYTHON:-python3}" -m venv "$venv"
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "Installing sp-pyomo$1 into ${venv##*/}" >&2
        "$bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root$1" "${@:2}" >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
}
