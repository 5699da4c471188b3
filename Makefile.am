ACLOCAL_AMFLAGS = -I build-aux
SUBDIRS = lib tools python man examples tests/compat tests

include_HEADERS = include/waitgroup.h include/waitgroup.hpp
noinst_HEADERS = include/waitgroup-private.h
EXTRA_DIST = LICENSE quickstart tests/run tests/signals.h tests/tap.sh \
	tests/install/consumer.c tests/install/consumer.py tests/install/install.sh \
	tests/install/project/CMakeLists.txt tests/install/project/consumer.cc \
	tests/install/project/meson.build \
	README.md CONTRIBUTING.md \
	docs/design.md docs/format.md docs/performance.md docs/performance.svg docs/platform.md \
	docs/comparison.md docs/make-picture.py docs/progress.svg docs/scheduler.md \
	debian/changelog debian/control debian/copyright debian/libwaitgroup-dev.install \
	debian/libwaitgroup0.install debian/libwaitgroup0.symbols debian/not-installed debian/rules \
	debian/python3-waitgroup.docs debian/source/format debian/wgctl.install

bench: all
	$(MAKE) -C tests/bench bench

check-abi update-abi:
	$(MAKE) -C lib
	$(MAKE) -C tests/compat $@

.PHONY: bench check-abi update-abi
