PYTHON ?= python3

.PHONY: demo test lint bench bench-quick calibration

demo: .venv/.ready
	.venv/bin/backtest run

test: .venv-dev/.ready
	.venv-dev/bin/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv-dev/.ready
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

bench-quick: QUICK = --quick
bench bench-quick: .venv/.ready .venv-peers/.ready .venv-release/.ready
	.venv/bin/python benchmarks/speed.py .venv-peers/bin/python .venv-release/bin/python $(QUICK) $(ONLY)

calibration: .venv/.ready
	.venv/bin/python benchmarks/calibration.py

.venv/.ready: INSTALL = -e .
.venv-dev/.ready: INSTALL = -e '.[test,lint]'
.venv-peers/.ready: INSTALL = -r benchmarks/peers.txt
.venv-release/.ready: INSTALL = 'git+file://$(CURDIR)@562278f'

.venv/.ready .venv-dev/.ready .venv-peers/.ready .venv-release/.ready: pyproject.toml benchmarks/peers.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet $(INSTALL)
	touch $@
