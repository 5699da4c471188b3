# SPDX-License-Identifier: MIT
include $(top_srcdir)/tests/tap.am

TESTS = verify
EXTRA_DIST = verify
EXTRA_DIST += mortal.inc word.inc word.pml tasks.pml removal.pml
EXTRA_DIST += fate.inc lock.pml rwlock.pml permit.pml
