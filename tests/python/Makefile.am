include $(top_srcdir)/tests/tap.am

TESTS = test_locks.py test_semaphore.py test_group.py test_signals.py test_asyncio.py \
	test_sharing.py test_lifetime.py test_servers.py test_page.py
EXTRA_DIST = $(TESTS) application.py run support.py
LOG_COMPILER = $(srcdir)/run

AM_TESTS_ENVIRONMENT = export TOP_BUILDDIR='$(abs_top_builddir)';

check_DATA = site

site:
	$(MAKE) -C $(top_builddir)/python site

.PHONY: site
