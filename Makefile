# Each target makes the environment that it needs. PYTHON chooses the interpreter.
PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto --dist loadgroup
MARKS = not r
R_LIBRARY = $(CURDIR)/build/r-library
# The newest rpy2 that this machine's R can load.
RPY2 = $(shell Rscript -e 'if (getRversion() < "4.5") cat("\"rpy2<3.6.7\" \"rpy2-rinterface<3.6.6\"")')

.PHONY: demo test test-r test-released test-oldest test-rpy2 test-install
.PHONY: lint docs validate r-check studies benchmark

demo: $(VENV)/.base
	$(BIN)/otstats "deaths ~ county" docs/data/sids.csv --family poisson --exposure births --n-groups 3

test: $(VENV)/.test
	$(PYTEST) -m "$(MARKS)" --ignore tests/released

test-r: $(VENV)/.test $(VENV)/.r
	$(PYTEST) -m r --ignore tests/released

# The last release's programs still run, and what each release stored still opens.
test-released: $(VENV)/.test
	$(PYTEST) tests/released

# What a release stored depends on pandas' version, so that is tested again.
test-oldest: $(VENV)-oldest/.test
	CI= $(MAKE) test test-released MARKS="not r and not slow" VENV=$(VENV)-oldest -o $(VENV)-oldest/.test

# The tests of the bridge to R, with the oldest rpy2; `make test-r` has the newest.
test-rpy2: $(VENV)/.test $(VENV)/.r
	$(BIN)/pip install -q --no-compile --no-deps --upgrade --target build/rpy2-oldest rpy2==3.5.17
	PYTHONPATH=build/rpy2-oldest $(PYTEST) -m r -k "not export" tests/bridge r_bridge

test-install:
	PYTHON=$(PYTHON) bash .ci/install-check

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/sphinx-build -q -W --keep-going docs docs/_build

validate: $(VENV)/.test $(VENV)/.r
	$(BIN)/python -m validation
	$(BIN)/python -m validation.paper
	$(BIN)/python -m validation.studies --quick

# An empty local repository keeps R CMD check from looking for one on the network.
r-check:
	mkdir -p $(R_LIBRARY) build/r-repository/src/contrib
	touch build/r-repository/src/contrib/PACKAGES
	echo 'options(repos = c(CRAN = "file://$(CURDIR)/build/r-repository"))' > build/Rprofile
	rm -f build/otstats_*.tar.gz
	cd build && R CMD build ../r_bridge/otstats \
		&& R_PROFILE_USER=$(CURDIR)/build/Rprofile _R_CHECK_CRAN_INCOMING_REMOTE_=false \
		_R_CHECK_SYSTEM_CLOCK_=false TZ=UTC R CMD check --as-cran --no-manual otstats_*.tar.gz
	! grep -E '^Status:.*(ERROR|WARNING)' build/otstats.Rcheck/00check.log
	R CMD INSTALL -l $(R_LIBRARY) r_bridge/otstats
	R_LIBS=$(R_LIBRARY) Rscript -e 'found <- lintr::lint_package("r_bridge/otstats")' \
		-e 'print(found); quit(status = length(found) > 0)'

# Reruns the cells whose first runs moved, and names each missed mark. FLAGS=--all reruns all.
studies: $(VENV)/.test $(VENV)/.r
	$(BIN)/python -m validation.studies --write $(FLAGS)

benchmark: $(VENV)/.bench $(VENV)/.r
	$(BIN)/python -m validation.benchmarks --write

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.base: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -e .
	touch $@

$(VENV)/.r: pyproject.toml | $(BIN)/pip
	$(BIN)/pip uninstall -qq -y rpy2 rpy2-rinterface rpy2-robjects
	$(BIN)/pip install -q --no-compile -e ".[r]" $(RPY2)
	touch $@

# The lower bounds of pyproject.toml, turned into pins.
$(VENV)-oldest/.test: pyproject.toml
	$(PYTHON) -m venv $(VENV)-oldest
	grep -oE '"(numpy|scipy|pandas|patsy|statsmodels|charset-normalizer|threadpoolctl|tqdm|matplotlib|pyarrow|openpyxl|pyreadstat|rdata)>=[0-9.]+"' \
		pyproject.toml | tr -d '"' | sed 's/>=/==/' > $(VENV)-oldest/pins.txt
	$(VENV)-oldest/bin/pip install -q --no-compile -c $(VENV)-oldest/pins.txt -e ".[test]"
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install -q --no-compile -e ".[$*]"
	touch $@
