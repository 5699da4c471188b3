/* SPDX-License-Identifier: MIT */
/*
 * From a command line to a request. getopt_long() will not do: it takes "-2" for an option, and
 * lets an abbreviation that a script relies on become ambiguous in a later release.
 */
#include "parsing/arguments.h"

#include <limits.h>
#include <string.h>

#include "base/clock.h"
#include "output/error.h"
#include "parsing/options.h"
#include "parsing/parse.h"
#include "parsing/slips.h"

struct parser {
	const struct command *commands;
	struct request *request;
	char **next;          /* the words not yet read, ended by NULL */
	const char **names;   /* overwrites words that have been read */
	const char *family;   /* the first word of a two-word command */
	const char *duration; /* the previous word, if it was a duration */
	struct shift shift;
	bool met_unknown; /* an option, which may or may not take a value */
	bool options_ended;
	bool has_paths;     /* as found at the first name */
	bool program_began; /* the words that remain are not ours */
};

/* Finds a long option by its first length bytes or, if length is 0, a short one by its letter. */
static const struct option *find_option(const struct request *request, const char *text,
                                        size_t length)
{
	uint64_t allowed = allowed_options(request);

	for (const struct option *option = options; option->name; option++) {
		if (!(option->bit & allowed))
			continue;
		if (length ? strncmp(option->name, text, length) == 0 && !option->name[length]
		           : option->letter == *text)
			return option;
	}
	return NULL;
}

static bool is_next(const struct parser *parser, const char *word)
{
	return *parser->next && strcmp(*parser->next, word) == 0;
}

static bool is_option(const struct request *request, const char *word)
{
	if (word[0] != '-' || !word[1])
		return false;
	if (word[1] != '-')
		return (!word[2] || word[2] == '=' || (word[2] >= '0' && word[2] <= '9')) &&
		       find_option(request, word + 1, 0);
	return !word[2] || find_option(request, word, strcspn(word, "="));
}

static int store_value(struct parser *parser, const struct option *option, char *value)
{
	if (strcmp(option->value, "DURATION") == 0)
		parser->duration = value;
	return option_store(parser->request, option, value);
}

static int accept_option(struct parser *parser, const struct option *option, char *value)
{
	parser->request->given |= option->bit;
	if (!option->value)
		return value ? fail_usage("%s takes no value", option->name) : 0;
	if (!value && !*parser->next)
		return fail_usage("%s lacks its %s", option->name, option->value);
	if (value)
		return store_value(parser, option, value);
	value = *parser->next++;
	if (is_option(parser->request, value))
		parser->shift = (struct shift){OPTION_AS_VALUE, value, option->name};

	int status = store_value(parser, option, value);

	/* As in "-j $EMPTY name --". */
	if (status != 0 && is_next(parser, "--") && !parser->request->name_count &&
	    !parse_name(value, parser->names)) {
		parser->request->name_count = 1;
		parser->request->argv = parser->next + 1;
		parser->program_began = true;
	}
	return status;
}

static int read_long_option(struct parser *parser, char *word)
{
	size_t length = strcspn(word, "=");
	const struct option *option = find_option(parser->request, word, length);

	parser->met_unknown |= !option;
	if (!option)
		return refuse_long_option(parser->request, word, length);
	return accept_option(parser, option, word[length] ? word + length + 1 : NULL);
}

static int read_short_options(struct parser *parser, char *word)
{
	for (char *letter = word + 1; *letter; letter++) {
		const struct option *option = find_option(parser->request, letter, 0);

		parser->met_unknown |= !option;
		if (!option)
			return refuse_short_option(parser->request, word, *letter);
		if (option->value)
			return accept_option(parser, option, letter[1] ? letter + 1 : NULL);
		parser->request->given |= option->bit;
	}
	return 0;
}

/* What follows a leading word and its space in name, or NULL if name does not begin with it. */
static const char *after_word(const char *name, const char *word)
{
	size_t length = strcspn(name, " ");

	if (strncmp(name, word, length) != 0 || word[length])
		return NULL;
	return name + length + (name[length] == ' ');
}

static int read_command(struct parser *parser, const char *word)
{
	if (strcmp(word, "help") == 0) {
		parser->request->given |= OPT_HELP;
		return 0;
	}
	for (const struct command *command = parser->commands; command->name; command++) {
		bool aliased = command->alias && strcmp(command->alias, word) == 0;
		const char *rest = aliased ? command->alias : command->name;

		if (parser->family)
			rest = after_word(rest, parser->family);
		if (rest)
			rest = after_word(rest, word);
		if (!rest)
			continue;
		if (*rest) {
			parser->family = word;
			error_set_command(word);
		} else {
			parser->request->command = command;
			error_set_command(command->name);
		}
		return 0;
	}
	return refuse_command(parser->commands, parser->family, word);
}

/* A command that runs no program may have its options after its names. */
static bool takes_paths(const struct parser *parser)
{
	if (parser->request->name_count > 0)
		return parser->has_paths;

	const enum operands operands = parser->request->command->operands;
	const bool may_follow =
		!parser->options_ended && operands != PROGRAM_AND_ITEMS &&
		(operands != NAME_AND_PROGRAM || given(parser->request, OPT_PID | OPT_SHELL_LINE));

	for (char **word = parser->next; may_follow && *word && strcmp(*word, "--") != 0; word++) {
		if (strcmp(*word, "--path") == 0)
			return true;
	}
	return given(parser->request, OPT_PATH);
}

static int check_name(struct parser *parser, const char *word, const char **name)
{
	parser->has_paths = takes_paths(parser);
	if (parser->has_paths) {
		*name = word;
		return *word && strlen(word) < PATH_MAX
		               ? 0
		               : fail("path " QUOTED " is %s (give the path of a file)", word,
		                      *word ? "too long" : "empty");
	}

	const char *cause = parse_name(word, name);

	return cause ? refuse_name(word, cause) : 0;
}

static int read_name(struct parser *parser, const char *word)
{
	const int status = check_name(parser, word, &parser->names[parser->request->name_count]);

	parser->request->name_count += status == 0;
	return status;
}

/* Everything after the name belongs to the program, but for flock's -c LINE in its place. */
static int read_program(struct parser *parser)
{
	struct request *request = parser->request;
	bool is_lock = allowed_options(request) & OPT_SHELL_LINE;
	char **argv = parser->next;

	if (given(request, OPT_PID | OPT_SHELL_LINE))
		return 0;
	if (is_lock && *argv &&
	    (strncmp(*argv, "-c", 2) == 0 || strncmp(*argv, "--command", 9) == 0)) {
		parser->options_ended = false;
		return 0;
	}
	if (*argv && strcmp(*argv, "--") == 0)
		argv++;
	else if (*argv && **argv == '-')
		return refuse_late_option(request, *argv);
	if (!*argv && is_lock)
		return fail("no command to run (give one, or lock for this shell with --pid $$)");
	if (!*argv)
		return fail_usage("no command to run");
	request->argv = argv;
	parser->program_began = true;
	return 0;
}

/*
 * A name that "--" follows is beyond doubt. Any other may be a word that has moved, even before -c:
 * "lock $EMPTY -- sh -c LINE" is valid too.
 */
static int read_name_and_program(struct parser *parser, const char *word, const char *duration)
{
	const bool is_sure = is_next(parser, "--");
	const bool has_program = *parser->next && !given(parser->request, OPT_PID | OPT_SHELL_LINE);
	const bool has_option = *parser->next && **parser->next == '-';
	int status = parser->met_unknown && !is_sure ? EXIT_ERROR : read_name(parser, word);

	if (!is_sure && has_program && parser->options_ended && *word != '-')
		parser->shift = (struct shift){PROGRAM_AS_NAME, word, NULL};
	else if (!has_option && duration && is_unit_of(word, duration))
		parser->shift = (struct shift){UNIT_AS_NAME, word, duration};
	if (status == 0)
		status = read_program(parser);
	parser->program_began |= status != 0;
	return status;
}

/* The program's first word has been read. */
static int read_program_and_items(struct parser *parser)
{
	struct request *request = parser->request;
	char **const argv = parser->next - 1;

	request->argv = argv;
	parser->program_began = true;
	for (char **word = argv; *word; word++) {
		if (request->items &&
		    (strcmp(*word, ":::+") == 0 ||
		     (strncmp(*word, "--", 2) == 0 && find_option(request, *word, strlen(*word)))))
			complain("warning: '%s' follows ':::', so it is an item (options come "
			         "before the command)",
			         *word);
		if (strcmp(*word, "::::") == 0 && !request->items)
			return fail(
				"'::::' is not a separator here (give the list as standard input)");
		if (strcmp(*word, ":::") != 0)
			continue;
		if (request->items)
			return fail("there is a second ':::' (give one list, with no ':::' in it)");
		request->items = word + 1;
		*word = NULL;
	}
	return 0;
}

static int read_operand(struct parser *parser, const char *word, const char *duration)
{
	struct request *request = parser->request;

	if (!request->command)
		return read_command(parser, word);

	enum operands operands = request->command->operands;

	if (operands == PROGRAM_AND_ITEMS)
		return read_program_and_items(parser);
	if (operands == NAME_AND_PROGRAM && !request->name_count)
		return read_name_and_program(parser, word, duration);
	if (operands == SOME_NAMES || operands == ANY_NAMES ||
	    (operands == NO_OPERANDS && takes_paths(parser)) ||
	    (operands != NO_OPERANDS && !request->name_count))
		return read_name(parser, word);
	if (request->has_number ||
	    (operands != NAME_AND_COUNT && operands != NAME_AND_DELTA && operands != NAME_AND_JOBS))
		return refuse_operand(request, word);
	request->has_number = true;
	if (operands == NAME_AND_JOBS)
		return store_jobs("limit", word, 0, &request->number);
	if (operands == NAME_AND_DELTA)
		return store_number("delta", word, INT32_MIN, INT32_MAX, &request->number);
	return store_number("count", word, 0, INT32_MAX, &request->number);
}

static int read_word(struct parser *parser)
{
	char *word = *parser->next++;
	const char *duration = parser->duration;

	parser->duration = NULL;
	if (parser->options_ended || word[0] != '-' || !word[1])
		return read_operand(parser, word, duration);
	/* A negative number can only follow a name. */
	if (word[1] >= '0' && word[1] <= '9' && parser->request->name_count)
		return read_operand(parser, word, duration);
	if (word[1] != '-')
		return read_short_options(parser, word);
	if (word[2])
		return read_long_option(parser, word);
	parser->options_ended = true;
	return 0;
}

/* After a refusal, a launch must still learn its group, so as to record there that it failed. */
static void read_on_for_name(struct parser *parser)
{
	const struct command *command = parser->request->command;

	error_mute();
	while (command && (command->options & OPT_CLAIM) && *parser->next && !parser->program_began)
		read_word(parser);
}

int parse_arguments(const struct command *commands, int argc, char **argv, struct request *request)
{
	struct parser parser = {
		.commands = commands,
		.request = request,
		.next = argv + (argc > 0),
		.names = (void *)argv,
	};

	*request = (struct request){
		.names = parser.names,
		.type = WG_TYPE_GROUP,
		.number = 1,
		.mode = 0600,
		.jobs = 1,
		.max_args = 1,
		.permits = 1,
		.timeout_ns = WG_FOREVER,
		.age_ns = 3600 * SECOND,
		.time_limit_ns = WG_FOREVER,
		.kill_after_ns = 10 * SECOND,
	};
	while (*parser.next && !parser.program_began) {
		int status = read_word(&parser);

		if (status != 0) {
			read_on_for_name(&parser);
			return status;
		}
		/* After --help, read on only to learn which command it is about. */
		if (given(request, OPT_HELP) && request->command)
			break;
	}
	if (given(request, OPT_HELP | OPT_VERSION))
		return 0;
	if (!request->command)
		return fail_usage("no command given");

	const enum operands operands = request->command->operands;

	if (operands == PROGRAM_AND_ITEMS && (!request->argv || !*request->argv))
		return fail_usage("no command to run");
	if (!request->name_count && operands != NO_OPERANDS && operands != ANY_NAMES &&
	    operands != PROGRAM_AND_ITEMS)
		return fail_usage("no name given");
	if (given(request, OPT_PATH) && !request->name_count && !request->group_name)
		return fail("--path needs a file%s (give one, or drop --path)",
		            operands == PROGRAM_AND_ITEMS ? " as --name" : "");
	if (request->group_name &&
	    check_name(&parser, request->group_name, &request->group_name) != 0)
		return EXIT_ERROR;

	int status = options_check_conflicts(request);

	if (status == 0)
		warn_of_shift(&parser.shift);
	return status;
}
