PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed
LARGE_FLAGS ?= --steps 6400
WIDE_FLAGS ?= --steps 30000 --examples 4000
KERNEL := $(addprefix spade_cli/solvers/native/,*.cpp *.hpp CMakeLists.txt)

.PHONY: demo test lint sanitize dist check-dist check-wheel check-arm64 bench pictures clean
.PHONY: train train-learned train-large train-wide train-marker train-ceiling training-tools

demo: $(INSTALLED)
	mkdir -p build
	$(BIN)/spade declip --force sample_audio/music_clipped.wav build/music_restored.wav --report build/report.html
	$(BIN)/spade compare sample_audio/music_clean.wav sample_audio/music_clipped.wav build/music_restored.wav
	@echo "To hear the repair, open $$PWD/build/report.html in a browser."

# The workers fill the cores, and BLAS's own threads would only wait for one another.
test: $(INSTALLED)
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses auto --maxprocesses 4

lint: $(INSTALLED)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

# Python itself is not built with the sanitizers, so their runtime is preloaded. Needs GCC on Linux.
sanitize:
	$(PYTHON) -m venv --clear build/sanitized
	build/sanitized/bin/pip install -q pytest . --config-settings=cmake.define.SPADE_SANITIZE=ON
	export LD_PRELOAD="$$(g++ -print-file-name=libasan.so) $$(g++ -print-file-name=libstdc++.so)" \
	    ASAN_OPTIONS=detect_leaks=0; \
	build/sanitized/bin/spade --version | grep "compiled kernel" && \
	build/sanitized/bin/pytest -q --capture=sys tests/solvers/test_kernel.py

dist: $(INSTALLED)
	rm -rf dist
	$(BIN)/python -m build

check-dist: $(INSTALLED)
	rm -rf build/sdist
	$(BIN)/python -m build --sdist --outdir build/sdist
	PYTHON=$(PYTHON) tests/check_install.sh "$$PWD"/build/sdist/*.tar.gz "compiled kernel"
	PYTHON=$(PYTHON) CXX=/no/compiler tests/check_install.sh "$$PWD"/build/sdist/*.tar.gz NumPy

# A Linux wheel for other machines, installed where there is no compiler. The workflow builds all systems'.
check-wheel:
	rm -rf build/wheel
	$(PYTHON) -m venv build/wheel/tools
	build/wheel/tools/bin/pip install -q --disable-pip-version-check auditwheel patchelf
	build/wheel/tools/bin/pip wheel -q --disable-pip-version-check --no-deps --wheel-dir build/wheel/raw .
	PATH="$$PWD/build/wheel/tools/bin:$$PATH" auditwheel repair --wheel-dir build/wheel build/wheel/raw/*.whl
	PYTHON=$(PYTHON) CXX=/no/compiler tests/check_install.sh "$$PWD"/build/wheel/*.whl "compiled kernel"

check-arm64:
	PYTHON=$(PYTHON) tests/check_arm64.sh

# AUDIO names clean recordings to measure on; without it, the synthetic samples serve.
bench: $(INSTALLED)
	$(BIN)/python benchmarks/speed.py $(AUDIO)

pictures: $(INSTALLED)
	$(BIN)/python docs/pictures/redraw.py

# CORPUS is a folder of clean recordings, laid out as docs/how-it-works/learned-stage.md says. Run it again to resume.
train: train-learned train-large train-wide train-marker train-ceiling

train-learned: training-tools
	$(BIN)/python -m training "$(CORPUS)" build/training $(TRAIN_FLAGS)
	cp build/training/weights.npz spade_cli/solvers/weights.npz

train-large: training-tools
	$(BIN)/python -m training "$(CORPUS)" build/large --family large $(LARGE_FLAGS)
	cp build/large/weights.npz spade_cli/solvers/large_weights.npz

train-wide: training-tools
	$(BIN)/python -m training "$(CORPUS)" build/wide --family wide $(WIDE_FLAGS)
	cp build/wide/weights.npz spade_cli/solvers/wide_weights.npz

# Needs ffmpeg, for the examples that are coded as AAC.
train-marker: training-tools
	$(BIN)/python -m training.marker "$(CORPUS)" build/marker $(MARKER_FLAGS)
	cp build/marker/weights.npz spade_cli/marker/weights.npz

# It learns from the package's marker, so it follows that.
train-ceiling: training-tools
	$(BIN)/python -m training.ceiling "$(CORPUS)" build/ceiling $(CEILING_FLAGS)
	cp build/ceiling/weights.npz spade_cli/marker/ceiling_weights.npz

training-tools: $(INSTALLED)
	$(if $(CORPUS),,$(error name a folder of recordings: make $(MAKECMDGOALS) CORPUS=FOLDER))
	$(BIN)/pip install -q --disable-pip-version-check --editable ".[train]"

clean:
	rm -rf .venv build dist

$(INSTALLED): pyproject.toml $(wildcard $(KERNEL))
	$(PYTHON) -m venv .venv
	@echo "Installing into .venv and compiling the kernel; this takes a minute or two."
	$(BIN)/pip install -q --disable-pip-version-check --editable ".[dev]"
	$(BIN)/python -m compileall -q spade_cli
	touch $@
