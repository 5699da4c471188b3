/* SPDX-License-Identifier: MIT */
/*
 * One line of the log: writing it as JSON, and reading it back.
 *
 * The reader takes any spacing and any order of keys, so a log may have been through jq. Whatever
 * it does not understand is no success, and at worst an item runs again.
 */
#include "each/record.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "base/clock.h"
#include "output/text.h"

void record_print(FILE *out, const struct record *record)
{
	const struct buffer *const items = record->items;
	const char *const reason = reason_keyword(record->reason);
	const int64_t ms = record->elapsed_ns / MILLISECOND;

	fputs("{\"items\": [", out);
	for (size_t at = 0; at < items->size; at += strlen(items->bytes + at) + 1) {
		fputs(at > 0 ? ", " : "", out);
		print_exact_json_string(out, items->bytes + at);
	}
	fprintf(out, "], \"status\": %d, \"reason\": ", record->status);
	if (reason)
		print_json_string(out, reason);
	else
		fputs("null", out);
	fprintf(out,
	        ", \"tries\": %" PRIu32 ", \"started_at\": %" PRId64 ".%03" PRId64
	        ", \"seconds\": %" PRId64 ".%03" PRId64 "}\n",
	        record->tries, (int64_t)record->started_at.tv_sec,
	        record->started_at.tv_nsec / MILLISECOND, ms / 1000, ms % 1000);
}

static void skip_spaces(const char **at)
{
	*at += strspn(*at, " \t\r\n");
}

static bool read_token(const char **at, const char *token)
{
	skip_spaces(at);
	if (strncmp(*at, token, strlen(token)) != 0)
		return false;
	*at += strlen(token);
	return true;
}

/* Reads \uXXXX. Returns 0 for anything else. */
static uint32_t read_unit(const char **at)
{
	char digits[5] = "";

	if (strncmp(*at, "\\u", 2) != 0)
		return 0;
	for (size_t i = 0; i < 4; i++) {
		digits[i] = (*at)[2 + i];
		if (!isxdigit((unsigned char)digits[i]))
			return 0;
	}
	*at += strlen("\\uXXXX");
	return (uint32_t)strtoul(digits, NULL, 16);
}

static void append_utf8(struct buffer *text, uint32_t code)
{
	static const unsigned char leads[] = {0, 0xc0, 0xe0, 0xf0};
	const size_t more = (size_t)(code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
	unsigned char bytes[4];

	for (size_t i = more; i > 0; i--, code >>= 6)
		bytes[i] = (unsigned char)(0x80 | (code & 0x3f));
	bytes[0] = (unsigned char)(leads[more] | code);
	buffer_append(text, bytes, more + 1);
}

static bool read_escape(const char **at, struct buffer *text)
{
	static const char letters[] = "\"\\/bfnrt", meanings[] = "\"\\/\b\f\n\r\t";
	const char *const letter = (*at)[1] ? strchr(letters, (*at)[1]) : NULL;

	if (letter) {
		*at += 2;
		return buffer_append(text, &meanings[letter - letters], 1);
	}

	uint32_t code = read_unit(at);

	/* It stands for a byte that is not UTF-8. */
	if (code >= 0xdc80 && code <= 0xdcff)
		return buffer_append(text, &(unsigned char){(unsigned char)code}, 1);
	if (code >= 0xd800 && code <= 0xdbff) {
		const uint32_t low = read_unit(at);

		if (low < 0xdc00 || low > 0xdfff)
			return false;
		code = 0x10000 + ((code - 0xd800) << 10) + (low - 0xdc00);
	}
	append_utf8(text, code);
	return code != 0;
}

/* Appends the string and a NUL. */
static bool read_string(const char **at, struct buffer *text)
{
	if (!read_token(at, "\""))
		return false;
	for (;;) {
		const size_t plain = strcspn(*at, "\"\\");

		buffer_append(text, *at, plain);
		*at += plain;
		if (**at != '\\')
			return read_token(at, "\"") && buffer_append(text, "", 1);
		if (!read_escape(at, text))
			return false;
	}
}

static bool read_strings(const char **at, struct buffer *text)
{
	if (!read_token(at, "["))
		return false;
	do {
		if (!read_string(at, text))
			return false;
	} while (read_token(at, ","));
	return read_token(at, "]");
}

/* A string, a number, or a word such as null. */
static bool skip_scalar(const char **at, struct buffer *scratch)
{
	const size_t kept = scratch->size;

	skip_spaces(at);

	const size_t length = strspn(*at, "0123456789+-.Eaeflnrstu");
	const bool is_valid = length > 0 || read_string(at, scratch);

	*at += length;
	scratch->size = kept;
	return is_valid;
}

bool record_is_success(const char *line, struct buffer *items)
{
	const char **const at = &line;
	bool has_status = false, is_valid = read_token(at, "{");

	items->size = 0;
	for (bool has_more = is_valid; has_more; has_more = is_valid && read_token(at, ",")) {
		if (read_token(at, "\"items\""))
			is_valid = read_token(at, ":") && read_strings(at, items);
		else if (read_token(at, "\"status\""))
			is_valid = has_status = read_token(at, ":") && read_token(at, "0");
		else
			is_valid = skip_scalar(at, items) && read_token(at, ":") &&
			           skip_scalar(at, items);
	}
	if (!is_valid || !has_status || !read_token(at, "}"))
		return false;
	skip_spaces(at);
	return **at == '\0' && !items->has_failed;
}
