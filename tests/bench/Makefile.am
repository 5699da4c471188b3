# make bench [ROWS='lock add'] [BENCH_FLAGS='--rounds 15']; wgbench --help explains both.

include $(top_srcdir)/tests/tap.am

check_PROGRAMS = wgbench
wgbench_SOURCES = bench.h commands.c death.c grants.c library.c main.c measure.c page.c phases.c \
	primitives.c process.c python.c queue.c rows.c team.c terminal.c wakes.c work.h
AM_CPPFLAGS = $(WG_CPPFLAGS) -DPEER_PY='"$(abs_srcdir)/peer.py"'
# The library is loaded at run time and called through pointers. Without a PLT, so are the peers.
AM_CFLAGS = $(WG_CFLAGS) -fno-plt
wgbench_LDFLAGS = -Wl,-z,now
wgbench_LDADD = -ldl -lm

# A peer that is absent is skipped. One that is present must build.
go-peer: peer.go
	$(AM_V_GEN)if go version >/dev/null 2>&1; then \
		GOCACHE=$(abs_builddir)/go-cache go build -o $@ $(srcdir)/peer.go; \
	else echo "Go is not installed: skipping that peer"; fi

python-peers:
	$(AM_V_at)$(MAKE) -C $(top_builddir)/python site
	$(AM_V_at)if $(top_builddir)/python/site/python -c 'import filelock' 2>/dev/null; then \
		touch has-filelock; \
	else rm -f has-filelock; fi

check_DATA = go-peer python-peers

bench-programs: $(check_PROGRAMS) $(check_DATA)

bench: bench-programs
	@set -f; ./wgbench$(EXEEXT) --output $(abs_builddir) $(BENCH_FLAGS) $(ROWS)

# Replaces the chart, and all that follows the heading "Results", in docs/performance.md. From the
# same run, it replaces the table of figures in the README.
update-docs: bench
	{ $(SED) '/^## Results$$/q' $(top_srcdir)/docs/performance.md && echo && cat bench.md; } >page.md
	mv page.md $(top_srcdir)/docs/performance.md
	$(SED) -e '/^<!-- figures/r headlines.md' -e '/^<!-- figures/,/^<!-- end/{/^|/d}' \
		$(top_srcdir)/README.md >page.md
	mv page.md $(top_srcdir)/README.md
	cp bench.svg $(top_srcdir)/docs/performance.svg

.PHONY: bench bench-programs python-peers update-docs

TESTS = smoke.sh

EXTRA_DIST = peer.go peer.py smoke.sh
CLEANFILES = go-peer has-filelock bench.md bench.svg headlines.md

clean-local:
	rm -rf go-cache
