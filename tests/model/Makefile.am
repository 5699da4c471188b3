# SPDX-License-Identifier: MIT
include $(top_srcdir)/tests/tap.am

TESTS = verify
EXTRA_DIST = verify
