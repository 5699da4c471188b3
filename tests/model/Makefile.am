# SPDX-License-Identifier: MIT
include $(top_srcdir)/tests/tap.am

TESTS = verify
EXTRA_DIST = verify \
	alert.pml \
	cancel.pml \
	cond.pml \
	fate.inc \
	lock.pml \
	locks.pml \
	mortal.inc \
	observer.pml \
	permit.pml \
	queue.inc \
	queue.pml \
	queue_top.pml \
	reader_map.pml \
	removal.pml \
	rwlock.pml \
	tasks.pml \
	word.inc \
	word.pml
