include $(top_srcdir)/tests/tap.am

AM_CPPFLAGS = $(WG_CPPFLAGS) -I$(top_srcdir)/lib
AM_CFLAGS = $(WG_CFLAGS)
AM_LDFLAGS = -no-install
LDADD = $(top_builddir)/lib/libwaitgroup.la

check_PROGRAMS = crash-points kill-storm
TESTS = $(check_PROGRAMS)

crash_points_SOURCES = \
	actors.c actors.h aftermath.c aftermath.h calls.c calls.h history.c history.h \
	model.c model.h model_group.c model_locks.c points.c \
	scenarios_group.c scenarios_locks.c scenarios_names.c script.h \
	slow_clock.c slow_clock.h snapshot.c snapshot.h stage.c stage.h \
	support.c support.h tracer.c tracer.h
crash_points_LDADD = $(LDADD) -ldl

kill_storm_SOURCES = \
	storm.c storm.h storm_books.c storm_group.c storm_mutex.c storm_sem.c support.c support.h

# The long storm, on both back ends unless WG_BACKEND names one, and with a new seed each time.
storm: kill-storm$(EXEEXT)
	WG_STORM_KILLS=$${WG_STORM_KILLS:-10000} WG_STORM_SEED=$${WG_STORM_SEED:-$$(date +%s)} \
		./kill-storm$(EXEEXT)

.PHONY: storm
