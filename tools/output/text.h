/* SPDX-License-Identifier: MIT */
/* Words and untrusted bytes, made fit for a terminal or for JSON. */
#ifndef WGCTL_TEXT_H
#define WGCTL_TEXT_H

#include <stdint.h>
#include <stdio.h>
#include <waitgroup.h>

/* Control characters and bytes that are not UTF-8 become \xNN. */
void print_escaped(FILE *out, const char *text);
/* The columns that print_escaped() takes. */
size_t escaped_width(const char *text);
/* Like print_escaped(), and then spaces up to width columns. */
void print_padded(FILE *out, const char *text, size_t width);
/* Like print_escaped(), in at most width columns: a longer text ends in '~'. Returns how many. */
size_t print_clipped(FILE *out, const char *text, size_t width);
/* With its quotes. A byte that is not UTF-8 becomes U+FFFD. */
void print_json_string(FILE *out, const char *text);
/* The same, but such a byte becomes U+DC80 to U+DCFF, so that it can be read back. */
void print_exact_json_string(FILE *out, const char *text);
/* Quoted if a shell needs that, and as $'...' if print_escaped() would change it. */
void print_shell_word(FILE *out, const char *text);
/* A valid name, as a line of standard output: exact for a script, escaped for a terminal. */
void print_name_line(const char *name);

struct duration_text {
	char text[24];
};

/* Such as 4.2s, 3m07s or 2h05m. */
struct duration_text format_duration(int64_t ns);

const char *type_keyword(enum wg_type type);       /* as --type and JSON spell it */
const char *type_noun(enum wg_type type);          /* as a sentence does */
const char *reason_keyword(enum wg_reason reason); /* as JSON spells it, or NULL for none */
const char *plural(uint64_t count);

#endif
