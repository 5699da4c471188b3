# make bench [ROWS='lock add'] [BENCH_FLAGS='--rounds 15']; wgbench --help explains both.

include $(top_srcdir)/tests/tap.am

check_PROGRAMS = wgbench
wgbench_SOURCES = \
	bench.h main.c options.c options.h rows.c entrants.h \
	measure.c measure.h sandbox.c sandbox.h process.c process.h program.c program.h \
	team.c team.h work.h objects.c objects.h events.c events.h \
	commands.c counters.c death.c idle.c locks.c optional.c release.c tasks.c trip.c \
	waitsets.c \
	verdict.c verdict.h wording.c wording.h report.h chart.c markdown.c terminal.c
AM_CPPFLAGS = $(WG_CPPFLAGS)
AM_CFLAGS = $(WG_CFLAGS)
# The program itself instead of a wrapper script, and no symbol left to bind while it is timed.
wgbench_LDFLAGS = -no-install -Wl,-z,now
wgbench_LDADD = $(top_builddir)/lib/libwaitgroup.la -ldl -lm

# Installed, wgctl finds the library at the first try. LD_LIBRARY_PATH would add dozens of failed
# tries, and LD_PRELOAD would reach the command that wgctl runs. So this copy names the library by
# a relative path, of the same length as its soname, and is run in the library's directory.
wgctl: $(top_builddir)/tools/wgctl$(EXEEXT)
	$(AM_V_GEN)real=$(top_builddir)/tools/.libs/wgctl$(EXEEXT); \
	test -f $$real || real=$(top_builddir)/tools/wgctl$(EXEEXT); \
	LC_ALL=C $(SED) 's|libwaitgroup\.so\.[0-9]|./libwaitgroup.so|' $$real >$@.tmp && \
	chmod +x $@.tmp && mv $@.tmp $@

# A peer that is absent is skipped. One that is present must build.
go-peer: peer.go
	$(AM_V_GEN)if go version >/dev/null 2>&1; then \
		GOCACHE=$(abs_builddir)/go-cache go build -o $@ $(srcdir)/peer.go; \
	else echo "Go is not installed: skipping that peer"; fi

boost-peer.so: boost.cc bench.h work.h
	$(AM_V_GEN)if echo '#include <boost/interprocess/interprocess_fwd.hpp>' | \
			$(CXX) $(CPPFLAGS) -E -x c++ - >/dev/null 2>&1; then \
		$(CXX) $(CPPFLAGS) $(CXXFLAGS) -DNDEBUG -Wall -Wextra -pthread -shared -fPIC \
			-fvisibility-inlines-hidden -o $@ $(srcdir)/boost.cc; \
	else echo "Boost.Interprocess is not installed: skipping that peer"; fi

check_DATA = wgctl go-peer boost-peer.so

bench-programs: $(check_PROGRAMS) $(check_DATA)

bench: bench-programs
	@set -f; ./wgbench$(EXEEXT) --output $(abs_builddir) $(BENCH_FLAGS) $(ROWS)

.PHONY: bench bench-programs

TESTS = smoke.sh

EXTRA_DIST = boost.cc peer.go smoke.sh
CLEANFILES = $(check_DATA) wgctl.tmp bench.md bench.svg

clean-local:
	rm -rf go-cache
