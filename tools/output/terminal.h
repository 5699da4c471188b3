/* SPDX-License-Identifier: MIT */
/* Drawing on a terminal, and leaving it as it was. */
#ifndef WGCTL_TERMINAL_H
#define WGCTL_TERMINAL_H

#include <stdbool.h>
#include <stddef.h>

#define CSI                "\033["
#define CURSOR_HIDE        CSI "?25l"
#define CURSOR_SHOW        CSI "?25h"
#define CURSOR_HOME        CSI "H"
#define CURSOR_UP          CSI "A"
#define CURSOR_DOWN        "\033D" /* on the last row it scrolls */
#define CURSOR_TO_LAST_ROW CSI "9999H"
#define CURSOR_SAVE        "\0337"
#define CURSOR_RESTORE     "\0338"
#define SCROLL_FIRST_ROWS  CSI "1;%zur" /* this and the next also move the cursor */
#define SCROLL_ALL_ROWS    CSI "r"
#define ERASE_TO_LINE_END  CSI "K"
#define ERASE_TO_END       CSI "J"
#define SCREEN_ALTERNATE   CSI "?1049h"
#define SCREEN_NORMAL      CSI "?1049l"

enum colour { PLAIN, BOLD, RED, GREEN };

struct terminal_size {
	size_t columns;
	size_t rows;
};

/* False for a pipe, a file or a dumb terminal. */
bool terminal_can_draw(int fd);
struct terminal_size terminal_size(int fd);

/* Whether it can be drawn on, has told its height, and is high enough to do without a row. */
bool terminal_can_spare_a_row(int fd);

/* The sequences around a coloured text: empty for PLAIN, and under NO_COLOR. */
const char *colour_on(enum colour colour);
const char *colour_off(enum colour colour);

/*
 * Writes enter now. Writes leave at terminal_leave() or when a signal ends the process, and both
 * around a stop by Ctrl-Z. The strings must be static.
 */
void terminal_enter(int fd, const char *enter, const char *leave);
void terminal_leave(void);

/* Before terminal_enter(): has keys read one by one and without echo, until the terminal is left.
 */
void terminal_want_keys(void);

/* The descriptor from which keys can be read at present, or -1. */
int terminal_keyboard(void);

#endif
