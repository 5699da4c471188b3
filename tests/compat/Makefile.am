# What must hold between builds and between releases: the header, the format and the ABI.
include $(top_srcdir)/tests/tap.am

AM_CPPFLAGS = $(WG_CPPFLAGS)
AM_CFLAGS = $(WG_CFLAGS)
LDADD = $(top_builddir)/lib/libwaitgroup.la

check_PROGRAMS = peer read-fixture
peer_SOURCES = peer.c expect.c expect.h
read_fixture_SOURCES = read-fixture.c expect.c expect.h fixture.h

TESTS = header.sh classes.sh fixtures.sh mixed.sh release.sh
AM_TESTS_ENVIRONMENT = export CC='$(CC)' CXX='$(CXX)' CFLAGS='$(CFLAGS)' RELEASES='$(releases)';

# Each was made by tests/compat/make-fixtures.c of the commit that released its format. It ends with
# an owner that was killed and that nobody has noticed yet.
fixtures = format-1/wg.group format-1/wg.reader format-1/wg.sem format-1/wg.writer \
	format-2/wg.table
baseline = libwaitgroup.abi
EXTRA_DIST = $(TESTS) build-release.sh classes.cc $(fixtures) $(baseline)

# The commits that released formats 1 and 2. The storms of tests/crash name them too.
releases = 9de570d 371a9b5
check_DATA = $(releases:%=releases/%/built)

build-releases: $(check_DATA)

releases/%/built: build-release.sh
	$(AM_V_GEN)CC='$(CC)' $(srcdir)/build-release.sh $* $(@D) && touch $@

clean-local:
	rm -rf releases

# The baseline is that of x86-64, from a build with debugging information.
current.abi: $(top_builddir)/lib/libwaitgroup.la
	readelf -S $(top_builddir)/lib/.libs/libwaitgroup.so | grep -q debug_info
	abidw --headers-dir $(top_srcdir)/include --drop-private-types --exported-interfaces-only \
		--drop-undefined-syms --no-corpus-path --no-comp-dir-path --no-show-locs --short-locs \
		--no-elf-needed --no-parameter-names --type-id-style hash \
		--out-file $@ $(top_builddir)/lib/.libs/libwaitgroup.so

check-abi: current.abi
	abidiff $(srcdir)/$(baseline) current.abi

update-abi: current.abi
	cp current.abi $(srcdir)/$(baseline)

CLEANFILES = current.abi
.PHONY: build-releases check-abi update-abi
