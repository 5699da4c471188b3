/* SPDX-License-Identifier: MIT */
/* Words and untrusted bytes, made fit for a terminal or for JSON. */
#include "output/text.h"

#include <inttypes.h>
#include <locale.h>
#include <stdbool.h>
#include <string.h>
#include <unistd.h>
#include <wchar.h>

#include "base/clock.h"
#include "base/common.h"

#define NOT_UTF8 UINT32_MAX

struct character {
	uint32_t code;
	size_t size;
};

static struct character decode(const char *text)
{
	static const uint32_t smallest[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
	const struct character invalid = {NOT_UTF8, 1};
	const unsigned char *bytes = (const unsigned char *)text;

	if (bytes[0] < 0x80)
		return (struct character){bytes[0], 1};
	if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
		return invalid;

	size_t size = 2u + (bytes[0] >= 0xe0) + (bytes[0] >= 0xf0);
	uint32_t code = bytes[0] & (0x7fu >> size);

	for (size_t i = 1; i < size; i++) {
		if ((bytes[i] & 0xc0) != 0x80)
			return invalid;
		code = code << 6 | (bytes[i] & 0x3fu);
	}
	if (code < smallest[size] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
		return invalid;
	return (struct character){code, size};
}

/* False for C0, DEL and C1, and for the marks that break a line or reverse its direction. */
static bool is_harmless(uint32_t code)
{
	return code != NOT_UTF8 && code >= 0x20 && !(code >= 0x7f && code <= 0x9f) &&
	       !(code >= 0x2028 && code <= 0x202e) && !(code >= 0x2066 && code <= 0x2069);
}

/* For a system that lacks the locale. Too wide only skews a column, but too narrow wraps a line. */
static size_t guess_width(uint32_t code)
{
	const bool is_accent = code >= 0x300 && code <= 0x36f;
	const uint32_t first_wide = 0x1100;

	if (is_accent)
		return 0;
	return code < first_wide ? 1 : 2;
}

static size_t width_of(struct character character)
{
	static bool has_locale;

	if (!is_harmless(character.code))
		return character.size * (sizeof("\\xNN") - 1);
	if (character.size == 1)
		return 1;
	/* Loading a locale is slow, so only a text that needs one pays for it. */
	if (!has_locale) {
		setlocale(LC_CTYPE, "C.UTF-8");
		has_locale = true;
	}

	int width = wcwidth((wchar_t)character.code);

	return width < 0 ? guess_width(character.code) : (size_t)width;
}

static void print_character(FILE *out, const char *text, struct character character)
{
	if (is_harmless(character.code)) {
		fwrite(text, 1, character.size, out);
		return;
	}
	for (size_t i = 0; i < character.size; i++)
		fprintf(out, "\\x%02x", (unsigned char)text[i]);
}

void print_escaped(FILE *out, const char *text)
{
	for (struct character character; *text; text += character.size) {
		character = decode(text);
		print_character(out, text, character);
	}
}

size_t escaped_width(const char *text)
{
	size_t width = 0;

	for (struct character character; *text; text += character.size) {
		character = decode(text);
		width += width_of(character);
	}
	return width;
}

void print_padded(FILE *out, const char *text, size_t width)
{
	print_escaped(out, text);
	for (size_t used = escaped_width(text); used < width; used++)
		fputc(' ', out);
}

size_t print_clipped(FILE *out, const char *text, size_t width)
{
	size_t used = escaped_width(text);

	if (used <= width) {
		print_escaped(out, text);
		return used;
	}
	if (width == 0)
		return 0;
	used = 1;
	for (struct character next = decode(text); used + width_of(next) <= width;
	     next = decode(text)) {
		print_character(out, text, next);
		used += width_of(next);
		text += next.size;
	}
	fputc('~', out);
	return used;
}

static void print_json(FILE *out, const char *text, bool is_exact)
{
	fputc('"', out);
	for (struct character character; *text; text += character.size) {
		character = decode(text);
		if (character.code == NOT_UTF8 && is_exact)
			fprintf(out, "\\udc%02x", (unsigned char)*text);
		else if (character.code == NOT_UTF8)
			fputs("\\ufffd", out);
		else if (!is_harmless(character.code))
			fprintf(out, "\\u%04" PRIx32, character.code);
		else if (*text == '"' || *text == '\\')
			fprintf(out, "\\%c", *text);
		else
			fwrite(text, 1, character.size, out);
	}
	fputc('"', out);
}

void print_json_string(FILE *out, const char *text)
{
	print_json(out, text, false);
}

void print_exact_json_string(FILE *out, const char *text)
{
	print_json(out, text, true);
}

static bool needs_escapes(const char *text)
{
	for (struct character character; *text; text += character.size) {
		character = decode(text);
		if (!is_harmless(character.code))
			return true;
	}
	return false;
}

void print_shell_word(FILE *out, const char *text)
{
	static const char plain[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
				    "0123456789%+,-./:@_";
	const bool escapes = needs_escapes(text);

	if (*text && !text[strspn(text, plain)]) {
		fputs(text, out);
		return;
	}
	fputs(escapes ? "$'" : "'", out);
	for (struct character character; *text; text += character.size) {
		character = decode(text);
		/* A quote gets an escape too, since a shell without $'' would end the word at \'.
		 */
		if (escapes && (!is_harmless(character.code) || *text == '\'' || *text == '\\')) {
			for (size_t i = 0; i < character.size; i++)
				fprintf(out, "\\%03o", (unsigned char)text[i]);
		} else if (*text == '\'') {
			fputs("'\\''", out);
		} else {
			fwrite(text, 1, character.size, out);
		}
	}
	fputc('\'', out);
}

void print_name_line(const char *name)
{
	if (isatty(STDOUT_FILENO))
		print_escaped(stdout, name);
	else
		fputs(name, stdout);
	putchar('\n');
}

struct duration_text format_duration(int64_t ns)
{
	struct duration_text result;
	uint64_t tenths = ns < 0 ? 0 : (uint64_t)(ns / (SECOND / 10));
	uint64_t seconds = tenths / 10;
	uint64_t minutes = seconds / 60;

	if (minutes == 0)
		snprintf(result.text, sizeof(result.text), "%" PRIu64 ".%" PRIu64 "s", seconds,
		         tenths % 10);
	else if (minutes < 60)
		snprintf(result.text, sizeof(result.text), "%" PRIu64 "m%02" PRIu64 "s", minutes,
		         seconds % 60);
	else
		snprintf(result.text, sizeof(result.text), "%" PRIu64 "h%02" PRIu64 "m",
		         minutes / 60, minutes % 60);
	return result;
}

const char *type_keyword(enum wg_type type)
{
	if (type == WG_TYPE_LOCKS)
		return "locks";
	return type == WG_TYPE_SEM ? "sem" : type_noun(type);
}

const char *type_noun(enum wg_type type)
{
	switch (type) {
	case WG_TYPE_GROUP:
		return "group";
	case WG_TYPE_MUTEX:
		return "mutex";
	case WG_TYPE_SEM:
		return "semaphore";
	case WG_TYPE_LOCKS:
		return "lock table";
	default:
		return "object";
	}
}

const char *reason_keyword(enum wg_reason reason)
{
	static const char *const keywords[] = {
		[WG_REASON_CANCEL] = "cancel",
		[WG_REASON_NOT_STARTED] = "not-started",
		[WG_REASON_TIME_LIMIT] = "time-limit",
		[WG_REASON_STOPPED] = "stopped",
	};

	return (size_t)reason < LENGTH(keywords) ? keywords[reason] : NULL;
}

const char *plural(uint64_t count)
{
	return count == 1 ? "" : "s";
}
