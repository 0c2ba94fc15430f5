# Written by `make pins` from pyproject.toml.
name: jmls
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.15
  - click>=8.2
  - control>=0.10.2
  - filelock>=4.2
  - h5py>=3.12.1
  - jinja2>=3.1
  - jsonschema>=4.23
  - llvmlite>=0.50
  - matplotlib-base>=3.10.7
  - numba=0.68
  - numpy=2.4
  - openpyxl>=3.1.5
  - pandas>=2.2.2
  - platformdirs>=4.3
  - polars>=1.30
  - psutil>=7.0
  - pyyaml>=6.0
  - rich>=14.0
  - scipy=1.17
  - threadpoolctl>=3.5
