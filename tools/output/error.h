/* SPDX-License-Identifier: MIT */
/* Messages on standard error: one line with what failed, why, and what to do. */
#ifndef WGCTL_ERROR_H
#define WGCTL_ERROR_H

#include <waitgroup.h>

#include "base/common.h"

#define PRINTF_LIKE __attribute__((format(printf, 1, 2)))

/* For a user's text of any length, so that it cannot push the cause off the line. */
#define QUOTED "'%.256s'"

/* For fail_object(), when any type of object would have done. */
#define ANY_TYPE ((enum wg_type)0)

void error_set_command(const char *name);

/* From here on, nothing more is said. */
void error_mute(void);

/* The whole message is escaped, so its arguments may hold any bytes. */
void complain(const char *format, ...) PRINTF_LIKE;

/* What to do about an errno, and about one from execvp(). */
const char *remedy_for(int errnum);
const char *remedy_for_exec(int errnum);

/* These complain and return EXIT_ERROR. */
int fail(const char *format, ...) PRINTF_LIKE;
int fail_usage(const char *format, ...) PRINTF_LIKE;
int fail_system(const char *what, int errnum);
int fail_output(int errnum);
int fail_backend(const char *reason);

/* These explain a negative result from the library. */
int fail_directory(int error);
int fail_object(const char *name, enum wg_type type, int error);

#endif
