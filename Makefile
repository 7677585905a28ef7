# Each target installs what it needs on Debian. QGIS is packaged for /usr/bin/python3 alone.
VENV ?= .venv
PYTHON := $(abspath $(VENV))/bin/python
SOURCE := __init__.py core plugin ui
# The Debian suites of test-current: trixie has QGIS 3.40, and forky 3.44.
SUITE ?= trixie forky

.PHONY: test lint scan pytest demo zip test-current test-windows compare-windows bench options translation

test: $(VENV)/ready
	$(MAKE) -j3 --output-sync lint scan pytest

lint: $(VENV)/ready
	$(PYTHON) -m ruff check . .ci
	$(PYTHON) -m ruff format --check . .ci
	# mypy names a package after its folder, and the checkout may have any name.
	cd $$(mktemp -d) && ln -s "$(CURDIR)" gravigrid && \
		$(PYTHON) -m mypy --config-file gravigrid/pyproject.toml --cache-dir /dev/null $(addprefix gravigrid/,$(SOURCE))
	$(PYTHON) -m bandit -q -r $(SOURCE)
	$(VENV)/bin/vermin -q --no-tips --violations -t=3.9- $(SOURCE)

pytest: $(VENV)/ready
	bash .ci/install gmt proj-bin libegl1
	OPENBLAS_NUM_THREADS=1 $(PYTHON) -m pytest -q -n 2 --dist loadfile --no-loadscope-reorder $(TESTS)

demo: $(VENV)/ready
	rm -rf build/demo
	PYTHONPATH=tests $(PYTHON) -m helpers.demo build/demo

zip: $(VENV)/ready
	$(PYTHON) .ci/make_zip.py dist

scan: zip
	$(PYTHON) .ci/scan_zip.py $$(ls -t dist/*.zip | head -1)

test-current:
	for suite in $(SUITE); do bash .ci/test-current $$suite $(TESTS) || exit; done

test-windows:
	OPENBLAS_NUM_THREADS=1 bash .ci/windows -m pytest -q -rsfE -n 2 --dist loadfile \
		$(or $(TESTS),tests/core tests/test_release.py)

compare-windows: $(VENV)/ready
	cd tests && $(PYTHON) -c "import conftest; from benchmarks import windows; windows.main()"

bench: $(VENV)/ready
	bash .ci/install r-cran-gstat r-cran-sp time
	/usr/bin/python3 -m venv .venv-bench
	rm -rf build/lib
	.venv-bench/bin/pip install -q ".[cli]" pyharm ducc0 gpboost verde harmonica py-spy
	PYTHONPATH=tests .venv-bench/bin/python -m benchmarks $(PARTS)

options: $(VENV)/ready
	cd tests && $(PYTHON) -c "import conftest, runpy; runpy.run_module('helpers.options_page', run_name='__main__')" > ../docs/options.md

translation:
	mkdir -p build && python3 .ci/make_translation.py > build/gravigrid_en.ts

$(VENV)/ready: .ci/requirements.txt .ci/install
	bash .ci/install
	/usr/bin/python3 -m venv --system-site-packages $(VENV)
	$(PYTHON) -m pip install -q -r .ci/requirements.txt
	touch $@
