include $(top_srcdir)/tests/tap.am

AM_CPPFLAGS = $(WG_CPPFLAGS) -I$(top_srcdir)/lib
AM_CFLAGS = $(WG_CFLAGS)
AM_LDFLAGS = -no-install

storms = storm-basic storm-combined
check_PROGRAMS = schedules $(storms)
TESTS = $(check_PROGRAMS)
EXTRA_DIST = .clang-tidy

schedules_SOURCES = \
	aftermath.c aftermath.h calls.c calls.h history.c history.h hooks.h kernel.c kernel.h \
	machine.c machine.h model.c model.h model_group.c model_keeper.c model_locks.c modes.h \
	points.c preemptions.c random.c scenarios_barrier.c scenarios_request.c \
	scenarios_cond.c scenarios_group.c scenarios_keeper.c \
	scenarios_mutex.c scenarios_names.c scenarios_sem.c scenarios_table.c scenarios_watcher.c \
	scenes.c scheduler.c scheduler.h schedules.c script.h snapshot.c snapshot.h stage.c stage.h
# Otherwise each of the many processes would look the symbols up again.
schedules_LDFLAGS = $(AM_LDFLAGS) -Wl,-z,now
schedules_LDADD = libsupport.la $(top_builddir)/lib/libscheduled.a

$(top_builddir)/lib/libscheduled.a: always
	@$(MAKE) $(AM_MAKEFLAGS) -C $(@D) $(@F)

check_LTLIBRARIES = libexposed.la libsupport.la libstorm.la
libsupport_la_SOURCES = support.c support.h
libstorm_la_SOURCES = storm.c storm.h storm_books.c storm_guard.c storm_request.c
libstorm_la_LIBADD = libsupport.la

# The library with its private functions and no symbol versions, so that a release can be preloaded
# in its place. libtool makes a shared one only if it is given some -rpath.
libexposed_la_SOURCES =
libexposed_la_LIBADD = $(top_builddir)/lib/libembedded.la
libexposed_la_LDFLAGS = -rpath $(abs_builddir) -export-symbols-regex '^wgp?_'

storm_basic_SOURCES = storm_basic.c storm_group.c storm_mutex.c storm_sem.c
storm_basic_LDADD = libstorm.la libexposed.la
storm_combined_SOURCES = storm_combined.c storm_barrier.c storm_cancel.c storm_cond.c storm_table.c
storm_combined_LDADD = libstorm.la libexposed.la

# A release can stand in only for a shared library, and is built without sanitizers.
AM_TESTS_ENVIRONMENT = case '$(CFLAGS)' in *-fsanitize*) ;; *) \
	test ! -e $(top_builddir)/lib/.libs/libwaitgroup.so.0 || export WG_STORM_RELEASES='$(releases)' ;; esac;
releases = $(abs_top_builddir)/tests/compat/releases

# The long storm, on both back ends unless WG_BACKEND names one, and with a new seed each time.
storm: $(storms:=$(EXEEXT))
	$(MAKE) $(AM_MAKEFLAGS) -C ../compat build-releases
	$(AM_TESTS_ENVIRONMENT) for storm in $(storms); do \
		WG_STORM_KILLS=$${WG_STORM_KILLS:-10000} WG_STORM_SEED=$${WG_STORM_SEED:-$$(date +%s)} \
			./$$storm$(EXEEXT) || exit; \
	done

.PHONY: always storm
