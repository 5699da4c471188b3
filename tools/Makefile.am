bin_PROGRAMS = wgctl

wgctl_SOURCES = \
	arguments.c arguments.h \
	child.c child.h \
	clock.c clock.h \
	cmd_counter.c \
	cmd_inspect.c \
	cmd_lifetime.c \
	cmd_lock.c \
	cmd_run.c \
	cmd_wait.c \
	cmd_watch.c \
	detach.c detach.h \
	details.c details.h \
	error.c error.h \
	help.c help.h \
	json.c json.h \
	object.c object.h \
	options.c options.h \
	parse.c parse.h \
	progress.c progress.h \
	retry.c retry.h \
	survey.c survey.h \
	table.c table.h \
	terminal.c terminal.h \
	text.c text.h \
	wgctl.c wgctl.h
wgctl_LDFLAGS = $(WG_LDFLAGS)
wgctl_LDADD = $(top_builddir)/lib/libwaitgroup.la

AM_CPPFLAGS = $(WG_CPPFLAGS)
AM_CFLAGS = $(WG_CFLAGS) $(WG_STRICT_CFLAGS)

bashcompletiondir = $(datadir)/bash-completion/completions
zshcompletiondir = $(datadir)/zsh/site-functions
dist_bashcompletion_DATA = completion/wgctl.bash
dist_zshcompletion_DATA = completion/_wgctl
