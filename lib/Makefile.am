lib_LTLIBRARIES = libwaitgroup.la
pkgconfig_DATA = waitgroup.pc
EXTRA_DIST = waitgroup.map

# One layer to a line. Each uses only those above it.
libwaitgroup_la_SOURCES = \
	base.h list.h clock.h format.h about.c \
	futex.c futex.h spin.c spin.h process.c process.h label.c label.h \
	name.c name.h file.c file.h segment.c segment.h removal.c removal.h directory.c directory.h \
	seat.c seat.h census.c census.h snapshot.c snapshot.h \
	ring.h watcher.c watcher.h backend.c backend.h lookout.c lookout.h \
	handle.c handle.h park.c park.h \
	word.c word.h cell.c queue.c queue.h lock.c lock.h \
	table.c table.h view.c view.h group.c group.h task.c wait.c wait.h \
	gate.c gate.h mutex.c mutex.h reader.c writer.c \
	permit.c permit.h sem.c sem.h \
	object.c waitset.c

if HAVE_LIBURING
libwaitgroup_la_SOURCES += ring.c
else
libwaitgroup_la_SOURCES += no-ring.c
endif

AM_CPPFLAGS = $(WG_CPPFLAGS) $(URING_CFLAGS)
AM_CFLAGS = $(WG_CFLAGS) $(WG_STRICT_CFLAGS) -fno-semantic-interposition
libwaitgroup_la_LIBADD = $(URING_LIBS)
libwaitgroup_la_LDFLAGS = $(WG_LDFLAGS) -version-info 0:0:0 \
	-Wl,--version-script=$(srcdir)/waitgroup.map
EXTRA_libwaitgroup_la_DEPENDENCIES = waitgroup.map
