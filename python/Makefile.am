# pip builds and installs the package. This builds it into site/, for the tests and the benchmark.

extension = src/call.c src/core.h src/group.c src/handle.c src/lock.c src/module.c src/request.c \
	src/semaphore.c src/status.c src/task.c src/wrapper.c
package = waitgroup/__init__.py waitgroup/_core.pyi waitgroup/_errors.py waitgroup/_group.py \
	waitgroup/_locks.py waitgroup/_loop.py waitgroup/_object.py waitgroup/_semaphore.py \
	waitgroup/_start.py waitgroup/_status.py waitgroup/py.typed
EXTRA_DIST = $(extension) $(package) pyproject.toml setup.py

pythondocdir = $(docdir)/python
dist_pythondoc_DATA = README.md

if HAVE_PYTHON
site: site/python
else
site:
endif

# site/python is the interpreter, with the package in its path. CPython's tables of functions and
# keywords rule out the rest of the strict warnings.
site/python: $(extension) $(package) setup.py $(top_builddir)/lib/libembedded.la
	$(AM_V_GEN)rm -rf site temp
	$(AM_V_at)cd $(srcdir) && env -u CC -u LDFLAGS -u PYTHONDONTWRITEBYTECODE \
		CFLAGS='$(WG_CFLAGS) -Wconversion -Wsign-conversion' \
		$(PYTHON) -W ignore setup.py --quiet build --build-base $(abs_builddir)/temp \
		--build-lib $(abs_builddir)/site
	$(AM_V_at)printf '#!/bin/sh\nPYTHONPATH="%s" exec "%s" -B "$$@"\n' \
		'$(abs_builddir)/site' '$(PYTHON)' >$@ && chmod +x $@

clean-local:
	rm -rf site temp

.PHONY: site
