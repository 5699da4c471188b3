include $(top_srcdir)/tests/tap.am

TESTS = usage.sh objects.sh wait.sh run.sh child.sh stop.sh output.sh lock.sh hostile.sh \
	terminal.sh completion.sh recipes.sh relay.sh reports.sh shell.sh success.sh paths.sh \
	each.sh each-items.sh each-log.sh each-stop.sh each-terminal.sh
EXTRA_DIST = $(TESTS) common.sh job.sh screen.sh

AM_CPPFLAGS = $(WG_CPPFLAGS)
AM_CFLAGS = $(WG_CFLAGS)
check_PROGRAMS = without-pidfds

# libtool's wrapper script would change the descriptors and signals that the tests look at, so they
# get the real program. A static build has no wrapper.
AM_TESTS_ENVIRONMENT = \
	WGCTL='$(abs_top_builddir)/tools/.libs/wgctl'; \
	test -x "$$WGCTL" || WGCTL='$(abs_top_builddir)/tools/wgctl'; \
	LD_LIBRARY_PATH='$(abs_top_builddir)/lib/.libs'$${LD_LIBRARY_PATH:+:$$LD_LIBRARY_PATH}; \
	HELPERS='$(abs_builddir)'; \
	export WGCTL HELPERS LD_LIBRARY_PATH;
