# From this folder: conda env create -f environment.yml && conda activate regress-later
name: regress-later
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - charset-normalizer>=3.3
  - hypothesis>=6.100
  - ipykernel>=6.29
  - jupyter_client>=8.6
  - jupyterlab>=4.2
  - matplotlib>=3.9
  - mypy>=1.11
  - nbclient>=0.10
  - nbformat>=5.10
  - nbval>=0.11
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - packaging>=24.0
  - pandas>=2.2
  - papermill>=2.7
  - psutil>=5.9
  - pytest-xdist>=3.6
  - pytest>=8.0
  - python-calamine>=0.4
  - pyyaml>=6.0
  - ruff>=0.9
  - scipy>=1.15
  - seaborn>=0.13
  - threadpoolctl>=3.5
  - traitlets>=5.14
  - types-pyyaml>=6.0
  - pip
  - pip:
      - --editable .
