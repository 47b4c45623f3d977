# conda env create -f environment.yml, from the checkout
name: phasefield-ip
channels:
  - conda-forge
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=*real*
  - petsc4py
  - slepc4py
  - libblas=*=*openblas  # the solver is slower with BLIS
  - mpich
  - c-compiler
  - python-gmsh
  - chardet>=7.4.3
  - filelock>=4.2
  - h5py
  - jinja2
  - jupyterlab
  - matplotlib-base
  - meshio
  - netcdf4
  - numpy
  - pandas
  - pillow
  - pyvista
  - scipy
  - threadpoolctl
  - tomli-w
  - vtk
  - pip
  - pip:
      - .
