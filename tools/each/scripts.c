/* SPDX-License-Identifier: MIT */
/*
 * Refusing a command that would run its items as code, or that would not get them.
 *
 * An interpreter is looked for in every word, since env, sudo, timeout and their like may stand
 * before it. This guards against a slip. It cannot know every program that takes code.
 */
#include "each/scripts.h"

#include <string.h>

#include "output/error.h"

#define SHELL_FORM "sh -c '... \"$1\" ...' sh {}"

enum syntax {
	SHELL,   /* with -c, the first operand is the script, and the next is its $0 */
	OPTION,  /* an option's value is the script */
	WRAPPER, /* the same, and that option may follow one operand */
	OPERAND, /* the first operand is the script, unless an option gives a file */
};

static const struct interpreter {
	const char *names; /* each between spaces, and without any version number */
	enum syntax syntax;
	const char *code_letters;
	const char *value_letters; /* the other options that take a value */
	const char *long_options;  /* for code, each between spaces */
	const char *form;
} interpreters[] = {
	{" sh ash bash rbash dash ksh mksh pdksh posh yash zsh ", SHELL, "c", "oO", "", SHELL_FORM},
	{" csh tcsh fish ", OPTION, "c", "", " --command ", SHELL_FORM},
	{" su runuser script ", WRAPPER, "c", "gGsuw", " --command ", SHELL_FORM},
	{" flock lock ", WRAPPER, "c", "Etw", " --command ", SHELL_FORM},
	{" env ", OPTION, "S", "Cu", " --split-string ", "env COMMAND {}"},
	{" python pypy ", OPTION, "c", "WX", "", "python3 -c '... sys.argv[1] ...' {}"},
	{" perl ", OPTION, "eE", "IMmFi", "", "perl -e '... $ARGV[0] ...' -- {}"},
	{" ruby ", OPTION, "e", "ICr", "", "ruby -e '... ARGV[0] ...' -- {}"},
	{" node nodejs ", OPTION, "ep", "r", " --eval --print ",
         "node -e '... process.argv[1] ...' {}"},
	{" php ", OPTION, "r", "cd", "", "php -r '... $argv[1] ...' -- {}"},
	{" awk gawk mawk nawk ", OPERAND, "f", "Fv", "", "awk '... ARGV[1] ...' {}"},
};

static bool is_listed(const char *list, const char *word, size_t length)
{
	for (const char *space = list; *space && space[1]; space = strchr(space + 1, ' ')) {
		if (strncmp(space + 1, word, length) == 0 && space[1 + length] == ' ')
			return true;
	}
	return false;
}

static const struct interpreter *find_interpreter(const char *word)
{
	const char *const slash = strrchr(word, '/');
	const char *const name = slash ? slash + 1 : word;
	const size_t length = strcspn(name, "0123456789. ");

	if (name[length + strspn(name + length, "0123456789.")] != '\0')
		return NULL;
	for (size_t i = 0; i < LENGTH(interpreters); i++) {
		if (is_listed(interpreters[i].names, name, length))
			return &interpreters[i];
	}
	return NULL;
}

static bool is_option(const struct interpreter *interpreter, const char *word)
{
	return word[0] == '-' || (word[0] == '+' && interpreter->syntax == SHELL);
}

/* What one word of options says. */
struct options {
	bool gives_code;
	bool takes_next; /* the next word is a value */
};

static struct options read_options(const struct interpreter *interpreter, const char *word)
{
	struct options options = {0};

	if (word[1] == '-') {
		const size_t length = strcspn(word, "=");

		options.gives_code = is_listed(interpreter->long_options, word, length);
		options.takes_next = options.gives_code
		                             ? !word[length]
		                             : is_listed(" --rcfile --init-file ", word, length);
		return options;
	}
	for (const char *letter = word + 1; *letter; letter++) {
		const bool is_code = strchr(interpreter->code_letters, *letter) != NULL;

		options.gives_code |= is_code;
		if (interpreter->syntax == SHELL) {
			options.takes_next |= strchr(interpreter->value_letters, *letter) != NULL;
		} else if (is_code || strchr(interpreter->value_letters, *letter)) {
			/* perl's -i has a value only in the same word, and node's -pe is one
			 * option. */
			options.takes_next =
				(!letter[1] && *letter != 'i') || strcmp(word, "-pe") == 0;
			break;
		}
	}
	return options;
}

/*
 * Returns the first script from `word` on, or NULL if there is none. If the interpreter takes its
 * script from after the last word, that is the result, and it points to NULL.
 */
static char *const *find_script(const struct interpreter *interpreter, char *const *word)
{
	const bool is_in_option = interpreter->syntax == OPTION || interpreter->syntax == WRAPPER;
	bool has_code_option = false, may_have_operand = interpreter->syntax == WRAPPER;

	for (; *word; word++) {
		if (strcmp(*word, "--") == 0) {
			word++;
			break;
		}
		if (!is_option(interpreter, *word)) {
			if (!may_have_operand)
				break;
			may_have_operand = false;
			continue;
		}

		const struct options options = read_options(interpreter, *word);

		if (options.gives_code && is_in_option)
			return word + options.takes_next;
		has_code_option |= options.gives_code;
		word += options.takes_next && word[1];
	}
	return !is_in_option && has_code_option == (interpreter->syntax == SHELL) ? word : NULL;
}

static bool mentions(const char *script, const char *parameters)
{
	for (; (script = strchr(script, '$')) != NULL; script++) {
		const char next = script[1 + (script[1] == '{')];

		if (next && strchr(parameters, next))
			return true;
	}
	return false;
}

/* A loop such as "for f; do" goes over all the arguments. */
static bool has_bare_loop(const char *script)
{
	while ((script = strstr(script, "for ")) != NULL) {
		script += strlen("for ");

		const char *rest = script + strcspn(script, " ;\n");

		rest += strspn(rest, " ");
		if (*script != '(' &&
		    (*rest == ';' || *rest == '\n' || strncmp(rest, "do", 2) == 0))
			return true;
	}
	return false;
}

static bool takes_many(const char *script)
{
	return mentions(script, "@*#") || has_bare_loop(script) || strstr(script, "shift");
}

/* Whether the item would be a shell's $0, while its script looks for it in $1. */
static bool misses_item(const struct pattern *pattern, char *const *script)
{
	const bool is_item =
		script[1] ? has_placeholder(script[1]) && !script[2] : !pattern->has_placeholder;

	return is_item && (mentions(*script, "1") || takes_many(*script)) &&
	       !mentions(*script, "0");
}

static int check_scripts(const struct pattern *pattern, char *const *program)
{
	const struct interpreter *const interpreter = find_interpreter(*program);
	char *const *script = program;

	/* Elsewhere, a word such as awk is more likely to be a file or a pattern. */
	if (!interpreter || (interpreter->syntax == OPERAND && program != pattern->words))
		return 0;
	while ((script = find_script(interpreter, script + 1)) != NULL) {
		if (*script ? has_placeholder(*script) : !pattern->has_placeholder)
			return fail("%s the script of " QUOTED
			            " would run each item as code (pass it as an argument: %s)",
			            *script ? "a placeholder in" : "leaving out", *program,
			            interpreter->form);
		if (*script && interpreter->syntax == SHELL && misses_item(pattern, script))
			return fail(
				"the item would be the script's $0, not its $1 (put a name before "
				"it: %s)",
				pattern->max_items > 1 ? "sh -c '... \"$@\" ...' sh" : SHELL_FORM);
		if (*script && interpreter->syntax == SHELL && pattern->max_items > 1 &&
		    mentions(*script, "1") && !mentions(*script, "2") && !takes_many(*script))
			complain("warning: the script seems to use only the first of its items "
			         "(use \"$@\")");
		/* perl and ruby take any number of scripts. */
		if (!*script || interpreter->syntax != OPTION || *interpreter->code_letters != 'e')
			break;
	}
	return 0;
}

static void warn_of_foreign_placeholders(const char *word)
{
	static const char *const foreign[] = {"{/.}", "{//}", "{#}", "{%}", "{1}"};

	for (size_t i = 0; i < LENGTH(foreign); i++) {
		const char *const found = strstr(word, foreign[i]);

		if (found && (found == word || !strchr("$])", found[-1])))
			complain("warning: %s is passed on as it is (the placeholders are {}, {.} "
			         "and {/})",
			         foreign[i]);
	}
}

int check_command(const struct pattern *pattern)
{
	if (has_placeholder(pattern->words[0]) && strchr(pattern->words[0], ' '))
		return fail("the command " QUOTED " is one word, and there is no shell to split it "
		            "(drop the quotes, or use %s)",
		            pattern->words[0], SHELL_FORM);
	if (has_placeholder(pattern->words[0]))
		return fail(
			"a placeholder in the command's name would run each item as code (if the "
			"items are programs, use 'env {}')");
	for (char *const *word = pattern->words; *word; word++) {
		if (check_scripts(pattern, word) != 0)
			return EXIT_ERROR;
	}
	if (pattern->has_placeholder && pattern->max_items > 1)
		return fail(
			"--max-args appends the items, so a placeholder has no meaning (drop one "
			"of the two)");
	for (char *const *word = pattern->words; *word; word++)
		warn_of_foreign_placeholders(*word);
	return 0;
}
