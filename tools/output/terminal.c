/* SPDX-License-Identifier: MIT */
/* Drawing on a terminal, and leaving it as it was. */
#include "output/terminal.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include "base/common.h"
#include "base/write.h"

static const int caught[] = {SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};

/* Set before the handler is installed, and constant while it is. */
static struct {
	int fd;
	const char *enter;
	const char *leave;
	const char *colour_off; /* a signal may come in the middle of a coloured text */
	struct sigaction before[LENGTH(caught)];
	bool reads_keys;
	struct termios modes; /* then those of standard input, as they were */
} screen;

bool terminal_can_draw(int fd)
{
	const char *term = getenv("TERM");

	return isatty(fd) && !(term && strcmp(term, "dumb") == 0);
}

struct terminal_size terminal_size(int fd)
{
	struct winsize size = {0};

	/* A serial line or a new pseudo-terminal says 0. */
	ioctl(fd, TIOCGWINSZ, &size);
	return (struct terminal_size){size.ws_col ? size.ws_col : 80u,
	                              size.ws_row ? size.ws_row : 24u};
}

bool terminal_can_spare_a_row(int fd)
{
	struct winsize size = {0};

	/* The rows that scroll must be at least two. */
	return terminal_can_draw(fd) && ioctl(fd, TIOCGWINSZ, &size) == 0 && size.ws_row > 2;
}

const char *colour_on(enum colour colour)
{
	static const char *const sequences[] = {
		[PLAIN] = "", [BOLD] = CSI "1m", [RED] = CSI "31m", [GREEN] = CSI "32m"};
	const char *no_color = getenv("NO_COLOR");

	return no_color && *no_color ? "" : sequences[colour];
}

const char *colour_off(enum colour colour)
{
	return *colour_on(colour) ? CSI "m" : "";
}

static void emit(const char *sequence)
{
	/* A terminal that refuses this has gone, and needs no restoring. */
	write_fully(screen.fd, sequence, strlen(sequence));
}

/* In the background, a change of modes or a read would stop us, and the keys are not ours. */
static bool has_keyboard(void)
{
	return screen.reads_keys && tcgetpgrp(STDIN_FILENO) == getpgrp();
}

static void set_key_modes(bool is_raw)
{
	struct termios modes = screen.modes;

	if (is_raw) {
		modes.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
		modes.c_cc[VMIN] = 1;
		modes.c_cc[VTIME] = 0;
	}
	if (has_keyboard())
		tcsetattr(STDIN_FILENO, TCSANOW, &modes);
}

void terminal_want_keys(void)
{
	screen.reads_keys =
		tcgetpgrp(STDIN_FILENO) == getpgrp() && tcgetattr(STDIN_FILENO, &screen.modes) == 0;
}

int terminal_keyboard(void)
{
	/* The shell restores its own modes at a stop, even one that we could not catch. */
	set_key_modes(true);
	return has_keyboard() ? STDIN_FILENO : -1;
}

static void on_signal(int number)
{
	int saved_errno = errno;
	struct sigaction ours;
	size_t i = 0;

	emit(screen.colour_off);
	emit(screen.leave);
	set_key_modes(false);
	while (caught[i] != number)
		i++;
	/* This is the default action but for PID 1, which the default would not end. */
	sigaction(number, &screen.before[i], &ours);
	raise(number);
	/* Only a stop comes back. */
	sigaction(number, &ours, NULL);
	emit(screen.enter);
	errno = saved_errno;
}

void terminal_enter(int fd, const char *enter, const char *leave)
{
	/* SA_NODEFER lets the handler's raise() take effect at once. */
	const struct sigaction action = {.sa_handler = on_signal,
	                                 .sa_flags = SA_RESTART | SA_NODEFER};

	screen.fd = fd;
	screen.enter = enter;
	screen.leave = leave;
	screen.colour_off = colour_off(BOLD);
	for (size_t i = 0; i < LENGTH(caught); i++) {
		sigaction(caught[i], NULL, &screen.before[i]);
		if (screen.before[i].sa_handler != SIG_IGN)
			sigaction(caught[i], &action, NULL);
	}
	emit(enter);
}

void terminal_leave(void)
{
	emit(screen.leave);
	set_key_modes(false);
	for (size_t i = 0; i < LENGTH(caught); i++)
		sigaction(caught[i], &screen.before[i], NULL);
}
