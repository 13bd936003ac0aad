# Every target sets up what it needs, in a virtual environment of its own.
#   BPY=4.2         that version of Blender's bpy module; else 5.0 on Python 3.11, and 5.2 on 3.13
#   PYTHON=path     that interpreter
#   ARGS="..."      passed on to pytest, or to the benchmarks

VENV := .venv$(if $(BPY),-bpy$(BPY))
RUN := $(VENV)/bin/python
VERSIONS := $(if $(BPY),$(if $(filter 4.% 5.0,$(BPY)),3.11,3.13),3.11 3.13)
INSTALL := -m pip install --quiet --disable-pip-version-check
# bpy for Python 3.11 is built for NumPy 1, and breaks if a dependency upgrades it.
NUMPY := "numpy<2; python_version < '3.13'"
BLENDER_MODULE := $(if $(BPY),"bpy==$(BPY).*","bpy==5.0.*; python_version < '3.13'" "bpy==5.2.*; python_version >= '3.13'")
# Two test processes side by side do better without threads of their own for matrices.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

# $(call create,FOLDER,VERSIONS)
create = python=$(or $(PYTHON),$$(scripts/find_python.sh $(2))) && "$$python" -m venv $(1)

.PHONY: demo test test-addon test-core test-windows lint bench extension setup clean

demo: $(VENV)/.blender
	$(RUN) scripts/demo.py

test: $(VENV)/.test
	$(PYTEST) $(RUN) -m pytest -n 2 --dist loadfile $(ARGS)

test-addon: $(VENV)/.test
	$(PYTEST) $(RUN) -m pytest -n 2 --dist loadfile tests/addon tests/installed $(ARGS)

# With no bpy at all, and the newest NumPy.
test-core: .venv-core/.ready
	$(PYTEST) .venv-core/bin/python -m pytest -n 2 --dist loadfile tests/core $(ARGS)

# WINDOWS_PYTHON runs a Windows Python that has NumPy 1, bpy, SciPy, trimesh, hypothesis and pytest.
# Compiling there would take longer than all the rest, and Numba's integers have no default size.
ON_WINDOWS := tests/addon/test_command.py \
	$(addprefix tests/core/,test_promises.py test_job.py test_machines.py test_writers.py cli)
test-windows: $(VENV)/.test
	$(PYTEST) "$(WINDOWS_PYTHON)" -m pytest -p no:cacheprovider -m "not executable" \
		-k "not numba and not ten_thousand" $(ON_WINDOWS) $(ARGS)
	$(PYTEST) $(RUN) -m pytest -m windows tests/installed $(ARGS)

lint: .venv-lint/.ready
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/lint-imports --no-cache
	.venv-lint/bin/mypy

bench: $(VENV)/.bench
	$(RUN) -m benchmarks $(ARGS)

extension:
	python=$(or $(PYTHON),$$(scripts/find_python.sh 3.11 3.12 3.13 3.14)) && "$$python" scripts/build_extension.py $(ARGS)

setup: $(VENV)/.test

clean:
	rm -rf .venv .venv-* build dist

$(VENV)/.blender: pyproject.toml
	$(call create,$(VENV),$(VERSIONS))
	$(RUN) $(INSTALL) $(BLENDER_MODULE) $(NUMPY) --editable .
	@$(RUN) -c "import bpy" || { echo "bpy does not load. On Linux it needs Blender's system libraries; .ci/run lists them."; exit 1; }
	touch $@

$(VENV)/.test $(VENV)/.bench: $(VENV)/.%: $(VENV)/.blender
	$(RUN) $(INSTALL) $(NUMPY) --editable ".[$*]"
	touch $@

.venv-core/.ready: pyproject.toml
	$(call create,.venv-core,3.13 3.12 3.11)
	.venv-core/bin/python $(INSTALL) --editable ".[test]"
	touch $@

# Blender's types come from stubs, which cannot share an environment with the real module.
.venv-lint/.ready: pyproject.toml
	$(call create,.venv-lint,3.11 3.12 3.13)
	.venv-lint/bin/python $(INSTALL) --editable ".[lint]"
	touch $@
