# docs/install.md explains the targets and their variables.
VENV ?= .venv
EXTRAS ?= test
export VENV

.PHONY: help setup run test lint test-newest test-install test-slurm test-hosts
.NOTPARALLEL:

help:
	@echo "make run           set up, run the gradflex case on all cores, plot it and compare it with theory"
	@echo "make test          set up and run the tests, serial and under MPI"
	@echo "make setup         only set up $(VENV)"
	@echo "make lint          ruff and mypy"
	@echo "make test-newest   the tests on PETSc from source and the newest NumPy, in .venv-newest"
	@echo "make test-install  follow the manual in plain environments, from a wheel and from a git URL"
	@echo "make test-slurm    run the job scripts through a private SLURM (needs root)"
	@echo "make test-hosts    run, kill and resume across three hosts made of namespaces (needs root)"

setup:
	@bash jobs/setup/setup.sh $(EXTRAS)

run:
	@bash jobs/setup/setup.sh
	@set -f; bash jobs/local/run.sh $(ARGS)

test:
	@bash jobs/setup/setup.sh test
	@bash jobs/local/test.sh $(ARGS)

lint:
	@bash jobs/setup/setup.sh test lint
	"$$VENV/bin/python" -m ruff check .
	"$$VENV/bin/python" -m ruff format --check .
	"$$VENV/bin/python" -m mypy

test-newest:
	@$(MAKE) --no-print-directory test VENV=.venv-newest ROUTE=source

test-install:
	@bash jobs/local/test-install.sh

test-slurm:
	@bash jobs/setup/setup.sh
	@bash jobs/local/test-slurm.sh

test-hosts:
	@bash jobs/setup/setup.sh
	@bash jobs/local/test-hosts.sh $(ARGS)
