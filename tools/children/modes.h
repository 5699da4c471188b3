/* SPDX-License-Identifier: MIT */
/* Restoring the terminal's modes, such as echo, after a command that was killed. */
#ifndef WGCTL_MODES_H
#define WGCTL_MODES_H

#include <stdbool.h>
#include <termios.h>

struct modes {
	bool saved;
	struct termios termios;
};

/* Saves nothing unless wgctl is in the foreground of a terminal. */
void modes_save(struct modes *modes);

/* Does nothing unless they were saved, and wgctl is in the foreground now. */
void modes_restore(const struct modes *modes);

#endif
