PYTHON ?= python3
# What runs at the lowest allowed versions and on the newest Python. TESTS=tests runs everything.
TESTS ?= @.ci/quick.txt
# The local version keeps pip from taking a CUDA build of several GB.
TORCH ?= torch==2.13.0+cpu

# Without bytecode, each of the tests' many processes would compile all that it imports.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-lowest test-newest test-pretrained lint docs bench bench-quick calibration

demo: .venv/.ready
	.venv/bin/backtest run

test: .venv-dev/.ready
	.venv-dev/bin/pytest -n auto --maxprocesses 4 --dist worksteal

# Each has caches of its own, so that the two can run side by side.
test-lowest test-newest: test-%: .venv-%/.ready
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-$*/numba .venv-$*/bin/pytest -q -o cache_dir=.venv-$*/pytest $(TESTS)

# The tests reach only loopback, so the model is fetched first.
test-pretrained: .venv-pretrained/.ready
	.venv-pretrained/bin/hf download --quiet amazon/chronos-bolt-tiny
	HF_HUB_OFFLINE=1 .venv-pretrained/bin/pytest -q -o cache_dir=.venv-pretrained/pytest tests/pretrained

lint: .venv-dev/.ready
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

docs: .venv-docs/.ready
	.venv-docs/bin/mkdocs build --strict

bench-quick: QUICK = --quick
bench bench-quick: .venv/.ready .venv-peers/.ready .venv-release/.ready
	.venv/bin/python benchmarks/speed.py .venv-peers/bin/python .venv-release/bin/python $(QUICK) $(ONLY)

calibration: .venv/.ready
	.venv/bin/python benchmarks/calibration.py

.venv/.ready: INSTALL = -e .
.venv-dev/.ready: INSTALL = --no-compile -e '.[test,lint]'
.venv-docs/.ready: INSTALL = --no-compile -e '.[docs]'
.venv-peers/.ready: INSTALL = -r benchmarks/peers.txt
.venv-release/.ready: INSTALL = 'git+file://$(CURDIR)@9b85677'
.venv-lowest/.ready: INSTALL = --no-compile -e '.[test,statsforecast]' $(shell $(PYTHON) .ci/lowest.py)
.venv-newest/.ready: INSTALL = --no-compile -e '.[test]'
.venv-pretrained/.ready: INSTALL = --no-compile -e '.[pretrained]' '$(TORCH)' hypothesis pytest

VENV_PYTHON = $(PYTHON)
.venv-newest/.ready: VENV_PYTHON = '$(shell $(PYTHON) .ci/newest.py)'

VENVS = .venv .venv-dev .venv-docs .venv-peers .venv-release .venv-lowest .venv-newest .venv-pretrained
$(VENVS:%=%/.ready): pyproject.toml benchmarks/peers.txt
	$(VENV_PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet $(INSTALL)
	$(@D)/bin/pip check
	touch $@
