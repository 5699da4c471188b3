lib_LTLIBRARIES = libwaitgroup.la
pkgconfig_DATA = waitgroup.pc
EXTRA_DIST = waitgroup.map waitgroup-config.cmake.in waitgroup-config-version.cmake.in

cmakedir = $(libdir)/cmake/waitgroup
cmake_DATA = waitgroup-config.cmake waitgroup-config-version.cmake
CLEANFILES = $(cmake_DATA)

$(cmake_DATA): %: %.in Makefile
	$(AM_V_GEN)$(SED) -e 's|[@]libdir@|$(libdir)|; s|[@]includedir@|$(includedir)|' \
		-e 's|[@]URING_LIBS@|$(URING_LIBS)|; s|[@]VERSION@|$(VERSION)|' $< >$@

# A folder is a layer, and includes only from those listed before it. .ci/stages/lint checks that.
sources =
include $(srcdir)/base/sources.am
include $(srcdir)/segment/sources.am
include $(srcdir)/owner/sources.am
include $(srcdir)/watcher/sources.am
include $(srcdir)/wait/sources.am
include $(srcdir)/queue/sources.am
include $(srcdir)/lockword/sources.am
include $(srcdir)/group/sources.am
include $(srcdir)/rwmutex/sources.am
include $(srcdir)/sem/sources.am
include $(srcdir)/cond/sources.am
include $(srcdir)/locktable/sources.am
include $(srcdir)/waitset/sources.am

# What spans the types.
sources += about.c backend.c status.c types.c types.h unlink.c

if HAVE_LIBURING
libwaitgroup_la_SOURCES = $(sources) waitset/ring.c
else
libwaitgroup_la_SOURCES = $(sources) waitset/no-ring.c
endif

AM_CPPFLAGS = $(WG_CPPFLAGS) $(URING_CFLAGS)
# -prefer-pic lets a plugin link the static library.
AM_CFLAGS = $(WG_CFLAGS) $(WG_STRICT_CFLAGS) -fno-semantic-interposition -prefer-pic
libwaitgroup_la_LIBADD = $(URING_LIBS)
# dlclose() must leave the code in place for the threads of waitsets and the fork handlers.
libwaitgroup_la_LDFLAGS = $(WG_LDFLAGS) -Wl,-z,nodelete -version-info 2:0:2 \
	-Wl,--version-script=$(srcdir)/waitgroup.map
EXTRA_libwaitgroup_la_DEPENDENCIES = waitgroup.map

# The same objects as an archive, for wgctl and the tests of its private functions. It exists even
# with --disable-static.
noinst_LTLIBRARIES = libembedded.la
libembedded_la_SOURCES = $(libwaitgroup_la_SOURCES)
libembedded_la_LIBADD = $(URING_LIBS)

# The same code for the scheduler of tests/crash, which has a ring of its own.
check_LIBRARIES = libscheduled.a
libscheduled_a_SOURCES = $(sources)
libscheduled_a_CPPFLAGS = $(WG_CPPFLAGS) -include $(top_srcdir)/tests/crash/hooks.h
libscheduled_a_CFLAGS = -std=c11 -pthread
