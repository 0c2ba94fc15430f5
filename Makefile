# make             reproduce the paper: results/report.html
# make robustness  give its verdicts again under other conditions
# make mixing      measure how well the smoother mixes, and try informed proposals
# make gibbs       set the intervals of particle Gibbs beside those of a fit
# make NAME        run the study NAME of config/config.yaml
# make studies     run every study of the paper's methods
# make peers       install statsmodels, hmmlearn and dynamax, and compare them with jmls
# make published   run the experiments of He et al. (2023), and set the results beside theirs
# make plants      fit the real plants whose files are in data/
# make docs        build the manual as a site: site/index.html
# make notebooks   write the tutorials as Jupyter notebooks, in docs/
# make generated   write the manual's table of features and the tutorials' pictures anew
# make test        run the tests
# make lint        check format, lints, layers and types
# make pins        write requirements.txt and the conda environments anew from pyproject.toml
# ARGS goes to Snakemake, or to pytest: make ARGS="--cores 1"

PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.txt

.PHONY: paper peers install docs notebooks generated test lint pins

paper: .venv/installed
	@$(BIN)/jmls reproduce $(ARGS)

peers: .venv/installed-peers
	@$(BIN)/jmls reproduce peers $(ARGS)

.DEFAULT:
	@$(MAKE) --no-print-directory paper ARGS='$@ $(ARGS)'

install: .venv/installed

docs: .venv/installed-dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . site

notebooks: .venv/installed-dev
	$(BIN)/python docs/tutorials.py notebooks

generated: .venv/installed-dev
	$(BIN)/python docs/feature_table.py
	$(BIN)/python docs/tutorials.py pictures

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy
	PATH="$(CURDIR)/$(BIN):$$PATH" snakefmt --check Snakefile workflow
	$(BIN)/snakemake --lint

pins: | $(BIN)/python
	$(BIN)/python .ci/pin.py

$(BIN)/python:
	@$(PYTHON) .ci/check_python.py
	@$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing jmls and its pinned dependencies into .venv"
	@$(INSTALL) --editable .
	@touch $@

.venv/installed-peers: pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing jmls and its peers into .venv"
	@$(INSTALL) --editable '.[peers]'
	@touch $@ .venv/installed

.venv/installed-dev: pyproject.toml requirements.txt | $(BIN)/python
	@echo "Installing jmls and its pinned development tools into .venv"
	@$(INSTALL) --editable '.[dev,slurm]'
	@touch $@ .venv/installed
