/* SPDX-License-Identifier: MIT */
/*
 * wgctl's own stdout and stderr, which wait for room where the C library's would drop the text.
 *
 * musl does not let a program assign to stdout, so this header redefines the names instead. Every
 * file that prints must include it, which it does by way of base/common.h.
 */
#ifndef WGCTL_STANDARD_H
#define WGCTL_STANDARD_H

#include <stdbool.h>
#include <stdio.h>

FILE *standard_output(void);

/* Parallel jobs share it, so each line is one write. Even fflush() sends no unfinished line. */
FILE *standard_error(void);

/* Until the next call, lines for stderr go to the function, which must not block. NULL ends that.
 */
void divert_standard_error(void (*take)(void *context, const char *line, size_t size),
                           void *context);

/* Whether a short message would get out, or be diverted, without blocking. */
bool can_complain(void);

/* Returns false, with errno set, if anything that was printed to stdout has been lost. */
bool flush_standard_output(void);

#undef stdout
#undef stderr
#undef printf
#undef vprintf
#undef putchar
#undef puts
#define stdout                     standard_output()
#define stderr                     standard_error()
#define printf(...)                fprintf(stdout, __VA_ARGS__)
#define vprintf(format, arguments) vfprintf(stdout, format, arguments)
#define putchar(byte)              fputc(byte, stdout)
#define puts(text)                 fprintf(stdout, "%s\n", text)

#endif
