ACLOCAL_AMFLAGS = -I build-aux
SUBDIRS = lib tools man examples tests

include_HEADERS = include/waitgroup.h
EXTRA_DIST = LICENSE quickstart tests/tap.sh

bench: all
	$(MAKE) -C tests/bench bench

.PHONY: bench
