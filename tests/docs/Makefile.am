include $(top_srcdir)/tests/tap.am

TESTS = examples.sh
EXTRA_DIST = $(TESTS)

if HAVE_LIBUV
have_libuv = yes
endif

AM_TESTS_ENVIRONMENT = export TOP_SRCDIR='$(abs_top_srcdir)' TOP_BUILDDIR='$(abs_top_builddir)' \
	HAVE_LIBUV='$(have_libuv)';
