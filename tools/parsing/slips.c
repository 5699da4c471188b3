/* SPDX-License-Identifier: MIT */
/* Refusing a word of the command line, with a guess at what was meant. */
#include "parsing/slips.h"

#include <stdio.h>
#include <string.h>

#include "base/suggest.h"
#include "output/error.h"
#include "parsing/options.h"
#include "parsing/parse.h"

enum { WORD_SIZE = 257 }; /* all that QUOTED shows */

static bool ends_in_return(const char *word)
{
	return *word && word[strlen(word) - 1] == '\r';
}

static int refuse_line_ending(const char *word)
{
	return fail(QUOTED " ends in a carriage return (the script or its input has Windows line "
	                   "endings: convert them, as tr -d '\\r' does)",
	            word);
}

static int refuse_unknown(const char *kind, const char *word, const char *meant)
{
	if (meant)
		return fail("unknown %s " QUOTED " (did you mean '%s'?)", kind, word, meant);
	return fail_usage("unknown %s " QUOTED, kind, word);
}

int refuse_command(const struct command *commands, const char *family, const char *word)
{
	struct suggestion suggestion = {.typed = word};
	const char *meant = NULL;

	if (ends_in_return(word))
		return refuse_line_ending(word);
	for (const struct command *command = commands; command->name; command++) {
		const char *space = strchr(command->name, ' ');

		if ((space || !family) &&
		    suggestion_offer(&suggestion, space ? space + 1 : command->name))
			meant = command->name;
	}
	return refuse_unknown("command", word, meant);
}

static int refuse_option(const struct request *request, const char *name, const char *word)
{
	struct suggestion suggestion = {.typed = word};
	const char *advice = option_advice(request, name);

	if (ends_in_return(word))
		return refuse_line_ending(word);
	for (const struct option *option = options; option->name; option++) {
		if (option->bit & allowed_options(request) && option->summary)
			suggestion_offer(&suggestion, option->name);
	}
	if (advice)
		return fail("unknown option " QUOTED " (%s)", name, advice);
	return refuse_unknown("option", name, suggestion.best);
}

int refuse_long_option(const struct request *request, const char *word, size_t length)
{
	char name[WORD_SIZE];

	snprintf(name, sizeof(name), "%.*s", (int)length, word);
	return refuse_option(request, name, name);
}

/* The whole word may be a long option that lacks a hyphen. */
int refuse_short_option(const struct request *request, const char *word, char letter)
{
	return refuse_option(request, (const char[]){'-', letter, '\0'}, word);
}

int refuse_late_option(const struct request *request, const char *word)
{
	if (option_advice(request, word))
		return refuse_option(request, word, word);
	return fail_usage("option " QUOTED " must come before the name", word);
}

int refuse_name(const char *word, const char *cause)
{
	const char *slash = strrchr(word, '/');
	const char *last;

	if (ends_in_return(word))
		return refuse_line_ending(word);
	if (slash && slash != word && !parse_name(slash, &last))
		return fail("name " QUOTED
		            " contains a slash (a name is not a path: try '%s', or wgctl --path)",
		            word, last);
	return fail("name " QUOTED " %s (use 1 to %d bytes, with no '/' or control byte)", word,
	            cause, WG_NAME_MAX);
}

int refuse_operand(const struct request *request, const char *word)
{
	if (ends_in_return(word))
		return refuse_line_ending(word);
	if (given(request, OPT_SHELL_LINE))
		return fail("unexpected argument " QUOTED
		            " (-c takes the whole line as one word: quote it)",
		            word);
	if (given(request, OPT_PID) && request->command->operands == NAME_AND_PROGRAM)
		return fail("unexpected argument " QUOTED " (give --pid or a command, not both)",
		            word);
	return fail_usage("unexpected argument " QUOTED, word);
}

/* Nobody gives 0 a unit. */
bool is_unit_of(const char *word, const char *duration)
{
	char together[WORD_SIZE];
	int64_t ns;

	return snprintf(together, sizeof(together), "%s %s", duration, word) < WORD_SIZE &&
	       !parse_duration(together, &ns) && ns != 0;
}

void warn_of_shift(const struct shift *shift)
{
	if (shift->kind == PROGRAM_AS_NAME)
		complain("warning: " QUOTED
		         " follows '--' but is taken as the name, and the rest as the command "
		         "(is a variable empty? If not, move the '--' after the name or drop it)",
		         shift->word);
	else if (shift->kind == UNIT_AS_NAME)
		complain("warning: " QUOTED
		         " is taken as the name, not as part of the duration " QUOTED
		         " (quote the duration, or put '--' after the name)",
		         shift->word, shift->after);
	else if (shift->kind == OPTION_AS_VALUE)
		complain("warning: " QUOTED " is taken as the value of %s (is a variable empty? If "
		         "not, write %s=VALUE)",
		         shift->word, shift->after, shift->after);
}
