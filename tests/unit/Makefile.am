include $(top_srcdir)/tests/tap.am

if HAVE_CHECK

# Each suite is built from the one file of its name.
suites =
include $(srcdir)/segment/suites.am
include $(srcdir)/owner/suites.am
include $(srcdir)/watcher/suites.am
include $(srcdir)/wait/suites.am
include $(srcdir)/queue/suites.am
include $(srcdir)/waitset/suites.am
include $(srcdir)/group/suites.am
include $(srcdir)/rwmutex/suites.am
include $(srcdir)/sem/suites.am
include $(srcdir)/cond/suites.am
include $(srcdir)/locktable/suites.am
include $(srcdir)/api/suites.am

TESTS = $(suites)
check_PROGRAMS = $(suites) support/peer
check_LTLIBRARIES = support/libsupport.la

AM_CPPFLAGS = $(WG_CPPFLAGS) -I$(top_srcdir)/lib
AM_CFLAGS = $(WG_CFLAGS) $(CHECK_CFLAGS)
AM_LDFLAGS = -no-install
LDADD = support/libsupport.la $(top_builddir)/lib/libwaitgroup.la $(CHECK_LIBS)
# For the suites that call a private function, which the shared library does not export.
private_ldadd = support/libsupport.la $(top_builddir)/lib/libembedded.la $(CHECK_LIBS)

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
