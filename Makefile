PYTHON ?= python3
BIN := .venv/bin
MDCW := $(BIN)/mdcw-archive
DEMO := out/demo
KERNELS := $(shell find mdcw_archive -name '*.pyx' -o -name '*.px[di]' -o -name '*.h')
CASES ?= 100000

.PHONY: demo test lint verify bench fuzz clean

.venv/product: pyproject.toml setup.py $(KERNELS)
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[serve]'
	touch $@

.venv/tools: pyproject.toml | .venv/product
	$(BIN)/python -c "import tomllib; e = tomllib.load(open('pyproject.toml', 'rb')); \
	extras = e['project']['optional-dependencies']; del extras['all']; \
	print(*sum(extras.values(), e['dependency-groups']['dev']), sep='\n')" > $@.txt
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile --requirement $@.txt
	touch $@

$(DEMO)/images-mdcw/SHA256SUMS: | .venv/product
	$(BIN)/python scripts/demo_images.py $(DEMO)/images
	$(MDCW) pack $(DEMO)/images --bpp 1

demo: .venv/product
	rm -rf $(DEMO)
	$(MAKE) --no-print-directory $(DEMO)/images-mdcw/SHA256SUMS
	$(MDCW) unpack $(DEMO)/images-mdcw --bpp 0.25
	$(MDCW) verify $(DEMO)/images-mdcw --source $(DEMO)/images --report $(DEMO)/report.html
	$(MDCW) export $(DEMO)/images-mdcw
	@echo
	@echo "Sources:              $(DEMO)/images"
	@echo "Archive at 1 bpp:     $(DEMO)/images-mdcw"
	@echo "Decoded at 0.25 bpp:  $(DEMO)/images-restored"
	@echo "Report:               $(DEMO)/report.html"
	@echo "Pictures to open:     $(DEMO)/images-export"
	@echo
	@echo "To see the archive in your browser:"
	@echo "  $(MDCW) serve $(DEMO)/images-mdcw"

# The tools are installed uncompiled, so each process that a test starts must be able to reuse bytecode.
test: .venv/product .venv/tools
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest --quiet --numprocesses auto --maxprocesses 4

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint $(filter-out %.h,$(KERNELS))
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

ifdef ARCHIVE
verify: .venv/product
	$(MDCW) verify "$(ARCHIVE)" $(if $(SOURCE),--source "$(SOURCE)")
else
verify: .venv/product $(DEMO)/images-mdcw/SHA256SUMS
	$(MDCW) verify $(DEMO)/images-mdcw --source $(DEMO)/images
	$(BIN)/python formats/check_samples.py
endif

bench: .venv/product .venv/tools
	$(if $(IMAGES),,$(error name a folder of images: make bench IMAGES=dir))
	$(BIN)/python -m scripts.bench speed "$(IMAGES)"
	$(BIN)/python -m scripts.bench quality "$(IMAGES)" out/rate-distortion.png

fuzz: .venv/product .venv/tools
	$(BIN)/python scripts/fuzz.py --cases $(CASES)

clean:
	rm -rf .venv build out *.egg-info
	find mdcw_archive -name '*.so' -delete
