# conda env create -f environment.yml && conda activate kolmo
# While it is active, make uses it in place of .venv. The versions are those of constraints.txt,
# with which the notebooks' stored outputs were made.
name: kolmo
channels:
  - conda-forge
dependencies:
  - python=3.11
  - make
  - pip
  - pip:
      - beautifulsoup4==4.15.0
      - cloudpickle==3.1.3
      - distributed==2026.11.0
      - hatchling==1.33.0
      - hypothesis==6.177.1
      - ipykernel==7.4.0
      - ipywidgets==8.1.9
      - joblib==1.6.0
      - jupytext==1.19.8
      - markdown-it-py==4.4.0
      - matplotlib==3.11.2
      - mypy==2.5.0
      - myst-nb==1.4.0
      - nbval==0.11.0
      - numba==0.68.1
      - numpy==2.4.6
      - pandas==3.1.2
      - papermill==2.7.0
      - playwright==1.66.1
      - psutil==7.2.2
      - pytest==9.2.0
      - pytest-timeout==2.4.0
      - pytest-xdist==3.9.0
      - ruff==0.17.8
      - scikit-learn==1.9.1
      - scipy==1.17.1
      - sphinx-book-theme==1.4.0
      - sphinx-copybutton==0.5.2
      - sphinx-mathjax-offline==0.0.2
      - tabulate==0.10.0
      - threadpoolctl==3.8.0
      - tqdm==4.70.2
      - -e .
