#!/usr/bin/env bash
# Builds .venv from requirements.lock, and installs or names the system packages it needs.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { printf 'error: %s\n' "$*" >&2; exit 1; }

is_recent() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null; }

find_python() {
  local candidate
  for candidate in ${PYTHON:-} python3.12 python3.13 python3 python3.14 python \
    "${PYENV_ROOT:-${HOME:-}/.pyenv}"/versions/3.1[2-9]*/bin/python; do
    if is_recent "$candidate"; then echo "$candidate"; return; fi
  done
  command -v uv >/dev/null || return 1
  uv python find --no-project '>=3.12' 2>/dev/null ||
    { uv python install 3.12 >&2 && uv python find --no-project 3.12; }
}

# install_packages WHY DEBIAN_PACKAGE...
install_packages() {
  local why=$1 as_root=()
  shift
  [ "$(id -u)" = 0 ] || as_root=(sudo -n)
  if command -v apt-get >/dev/null && "${as_root[@]}" true 2>/dev/null; then
    echo "Installing $* ($why)"
    "${as_root[@]}" apt-get update -qq || true
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
      apt-get install -y -qq --no-install-recommends "$@" >/dev/null && return
  fi
  fail "$why. On Debian or Ubuntu, run: sudo apt-get install $*"
}

debian_package() {
  case $1 in
    libGLU.*) echo libglu1-mesa ;;
    libX11.*) echo libx11-6 ;;
    libz.*) echo zlib1g ;;
    *) echo "${1,,}" | sed 's/\.so\.//' ;;
  esac
}

build_environment() {
  local python
  if [ "$(uname -sm)" != "Linux x86_64" ]; then
    fail "the DOLFINx wheel is for Linux x86_64, not $(uname -sm); see docs/installing.md"
  fi
  if ! is_recent .venv/bin/python || ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    python=$(find_python) ||
      fail "found no Python 3.12 or newer on PATH, in pyenv or through uv; install one, or set PYTHON"
    "$python" -c 'import ensurepip' 2>/dev/null ||
      install_packages "Python lacks its venv module" "$(python_name "$python")-venv"
    "$python" -m venv --clear .venv
  fi
  echo "Installing the locked packages into .venv (a minute or two, once)"
  quiet_pip -r requirements.lock
  quiet_pip --no-deps --no-build-isolation -e .
}

python_name() { "$1" -c 'import sys; print("python%d.%d" % sys.version_info[:2])'; }

quiet_pip() {
  .venv/bin/python -m pip install "$@" >.venv/pip.log 2>&1 ||
    { tail -n 20 .venv/pip.log >&2; fail "pip failed; its full output is in .venv/pip.log"; }
}

check_system() {
  local library missing=() packages=()
  command -v gcc >/dev/null || install_packages "DOLFINx compiles its forms with gcc" gcc libc6-dev
  [ -f "$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] ||
    install_packages "Python.h is missing" "$(python_name .venv/bin/python)-dev"
  for library in $(ldd .venv/lib/libgmsh.so* | awk '/not found/ {print $1}' | sort -u); do
    missing+=("$library")
    packages+=("$(debian_package "$library")")
  done
  [ ${#missing[@]} = 0 ] || install_packages "gmsh needs ${missing[*]}" "${packages[@]}"
}

wanted="$(cat requirements.lock pyproject.toml | cksum) $PWD"
if [ "$(cat .venv/built-from 2>/dev/null)" != "$wanted" ]; then
  # Scripts in an environment hold its path, so one that has moved is built anew.
  grep -qsF "$PWD/.venv" .venv/bin/pip || rm -rf .venv
  build_environment
  echo "$wanted" >.venv/built-from
fi
bash scripts/link_mpi.sh .venv
check_system
