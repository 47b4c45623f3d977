#!/usr/bin/env bash
# Usage: link_mpi.sh VIRTUAL_ENVIRONMENT
# The DOLFINx wheel looks for MPI only beside its own libraries, so `import dolfinx` would fail
# unless mpi4py came first.
set -euo pipefail
for folder in "$1"/lib/python3*/site-packages/dolfinx_solver/lib; do
  ln -sfn ../../../../libmpi.so.12 "$folder/libmpi.so.12"
  ln -sfn ../../../../mpich "$folder/mpich"
done
