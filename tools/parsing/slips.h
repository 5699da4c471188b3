/* SPDX-License-Identifier: MIT */
/* Refusing a word of the command line, with a guess at what was meant. */
#ifndef WGCTL_SLIPS_H
#define WGCTL_SLIPS_H

#include "parsing/command.h"

/* These complain and return EXIT_ERROR. */

/* family is the first word of a two-word command, or NULL. */
int refuse_command(const struct command *commands, const char *family, const char *word);
/* The option's name is the first length bytes of word. */
int refuse_long_option(const struct request *request, const char *word, size_t length);
int refuse_short_option(const struct request *request, const char *word, char letter);
/* For an option that stands where the program should. */
int refuse_late_option(const struct request *request, const char *word);
int refuse_name(const char *word, const char *cause);
int refuse_operand(const struct request *request, const char *word);

/* A valid command line in which an empty or unquoted variable seems to have moved the words. */
struct shift {
	enum { NO_SHIFT, PROGRAM_AS_NAME, UNIT_AS_NAME, OPTION_AS_VALUE } kind;
	const char *word;
	const char *after; /* the duration or the option that it follows */
};

/* Whether the duration and the word would have made a duration together. */
bool is_unit_of(const char *word, const char *duration);
void warn_of_shift(const struct shift *shift);

#endif
