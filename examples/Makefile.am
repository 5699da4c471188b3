# tests/docs runs them all.
check_PROGRAMS = ledger prefork queue
dist_noinst_SCRIPTS = demo.sh

if HAVE_LIBUV
check_PROGRAMS += tickets
endif
tickets_LDADD = $(LDADD) $(UV_LIBS)

AM_CPPFLAGS = $(WG_CPPFLAGS) $(UV_CFLAGS)
AM_CFLAGS = $(WG_CFLAGS) $(WG_STRICT_CFLAGS)
LDADD = $(top_builddir)/lib/libwaitgroup.la
