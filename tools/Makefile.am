bin_PROGRAMS = wgctl

# A folder is a layer, and includes only from those listed before it. .ci/stages/lint checks that.
wgctl_SOURCES =
include $(srcdir)/base/sources.am
include $(srcdir)/objects/sources.am
include $(srcdir)/output/sources.am
include $(srcdir)/parsing/sources.am
include $(srcdir)/children/sources.am
include $(srcdir)/jobs/sources.am
include $(srcdir)/each/sources.am
include $(srcdir)/keeper/sources.am
include $(srcdir)/commands/sources.am
wgctl_SOURCES += wgctl.c

if STATIC_WGCTL
# libtool's own -all-static, as in `make LDFLAGS=-all-static`, cannot be combined with -static-pie.
wgctl_LDFLAGS = $(WG_LDFLAGS) \
	$$(case '$(LDFLAGS)' in (*-all-static*) ;; (*) echo -XCClinker -static-pie ;; esac)
else
# Binding lazily would have both sides of a fork page in the dynamic linker again.
wgctl_LDFLAGS = $(WG_LDFLAGS) -Wl,-z,now
endif

# The shared library does not export the private functions. Before glibc 2.34, timer_create() is in
# librt.
wgctl_LDADD = $(top_builddir)/lib/libembedded.la -lrt

# The tests and the benchmark find the real program where libtool puts a dynamic one.
all-local: wgctl$(EXEEXT)
	@$(MKDIR_P) .libs && ln -f wgctl$(EXEEXT) .libs/wgctl$(EXEEXT)

AM_CPPFLAGS = $(WG_CPPFLAGS)
AM_CFLAGS = $(WG_CFLAGS) $(WG_STRICT_CFLAGS)

bashcompletiondir = $(datadir)/bash-completion/completions
zshcompletiondir = $(datadir)/zsh/site-functions
dist_bashcompletion_DATA = completion/wgctl.bash
dist_zshcompletion_DATA = completion/_wgctl
