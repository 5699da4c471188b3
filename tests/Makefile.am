SUBDIRS = . cli docs crash model fuzz bench

include $(top_srcdir)/tests/tap.am

if HAVE_CHECK

# Each suite is built from the one file of its name.
TESTS = \
	test-segment \
	test-file \
	test-name \
	test-access \
	test-removal \
	test-remover \
	test-collect \
	test-races \
	test-cell \
	test-group \
	test-task \
	test-failure \
	test-table \
	test-random \
	test-seat \
	test-fork \
	test-host \
	test-mutex \
	test-rwlock \
	test-fairness \
	test-sem \
	test-loan \
	test-park \
	test-backend \
	test-watcher \
	test-waitset \
	test-status \
	test-arguments \
	test-fastpath \
	test-resources

check_PROGRAMS = $(TESTS) support/peer
check_LTLIBRARIES = support/libsupport.la

AM_CPPFLAGS = $(WG_CPPFLAGS) -I$(top_srcdir)/lib
AM_CFLAGS = $(WG_CFLAGS) $(CHECK_CFLAGS)
AM_LDFLAGS = -no-install
LDADD = support/libsupport.la $(top_builddir)/lib/libwaitgroup.la $(CHECK_LIBS)

support_peer_LDADD = $(top_builddir)/lib/libwaitgroup.la

support_libsupport_la_LDFLAGS = -static
support_libsupport_la_SOURCES = \
	support/actor.c support/actor.h \
	support/harness.c support/harness.h \
	support/heap.c support/heap.h \
	support/inspect.c support/inspect.h \
	support/objects.c support/objects.h \
	support/owner.c support/owner.h \
	support/runner.c \
	support/sandbox.c support/sandbox.h \
	support/suite.h

else

check-local:
	@echo "make check needs Check 0.15 or later (Debian: check)." \
		"Install it, and run configure again." >&2
	@exit 1

endif
