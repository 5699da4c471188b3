/* SPDX-License-Identifier: MIT */
/*
 * Cutting the bytes of a list into items.
 *
 * What an editor adds unseen is dropped: a byte-order mark, a carriage return at the end of a line,
 * and empty lines. A file that is no list of lines at all is refused, with the likely cause.
 */
#include "each/lines.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

#include "output/error.h"

#define UTF8_MARK "\xef\xbb\xbf"

static bool begins_with(const struct buffer *line, const char *prefix)
{
	return line->size >= strlen(prefix) && memcmp(line->bytes, prefix, strlen(prefix)) == 0;
}

static bool has_utf16_mark(const struct buffer *line)
{
	return begins_with(line, "\xff\xfe") || begins_with(line, "\xfe\xff");
}

static int refuse_utf16(void)
{
	return fail("the list is in UTF-16 (save it as UTF-8, or convert it with 'iconv -f UTF-16 "
	            "-t UTF-8')");
}

/* In UTF-16, every other byte of a text in the Latin alphabet is a NUL. */
static bool looks_like_utf16(const struct buffer *line)
{
	const char *const bytes = line->bytes;

	return line->size >= 4 && !bytes[0] == !bytes[2] && !bytes[1] == !bytes[3] &&
	       !bytes[0] != !bytes[1] && (!bytes[0] || bytes[line->size - 1 - line->size % 2] == 0);
}

/* For the first line, or as much of it as has come. */
static int check_format(const struct lines *lines)
{
	const struct buffer *line = &lines->partial;

	/* With --null, the mark and at most one byte come before the first NUL. */
	if (lines->terminator == '\0')
		return has_utf16_mark(line) && line->size <= 3 ? refuse_utf16() : 0;
	if (has_utf16_mark(line))
		return refuse_utf16();
	if (begins_with(line, "PK\3\4") || begins_with(line, "\xd0\xcf\x11\xe0"))
		return fail("the list is a spreadsheet or an archive, not text (save one column as "
		            "CSV in UTF-8)");
	return 0;
}

static int refuse_nul(const struct lines *lines)
{
	if (lines->complete == 0 && looks_like_utf16(&lines->partial))
		return fail(
			"the list has NUL bytes, and seems to be in UTF-16 (save it as UTF-8; if "
			"NULs end its items, give -0)");
	return fail("line %" PRIu64
	            " of the list has a NUL byte (give -0 if NULs end its items, as "
	            "from find -print0; if it is in UTF-16, save it as UTF-8)",
	            lines->complete + 1);
}

/* For a list that has had no newline. */
static bool has_bare_returns(const struct lines *lines)
{
	const struct buffer *line = &lines->partial;

	return lines->terminator == '\n' && lines->complete == 0 && line->size > 1 &&
	       memchr(line->bytes, '\r', line->size - 1);
}

static int refuse_bare_returns(void)
{
	return fail(
		"the lines of the list end in carriage returns alone (convert them, as tr '\\r' "
		"'\\n' does)");
}

static int add_to_line(struct lines *lines, const char *bytes, size_t size)
{
	if (!buffer_append(&lines->partial, bytes, size))
		return fail_system("cannot read the list", ENOMEM);
	if (memchr(bytes, '\0', size))
		return lines->complete == 0 && check_format(lines) ? EXIT_ERROR : refuse_nul(lines);
	if (lines->partial.size <= LINE_MAX_BYTES)
		return 0;
	if (has_bare_returns(lines))
		return refuse_bare_returns();
	return fail("%s %" PRIu64 " of the list is longer than the limit of 1 MiB (check that a %s "
	            "ends each item)",
	            lines->terminator ? "line" : "item", lines->complete + 1,
	            lines->terminator ? "newline" : "NUL");
}

static int end_line(struct lines *lines)
{
	struct buffer *const line = &lines->partial;
	const bool is_text = lines->terminator == '\n';

	if (lines->complete == 0 && check_format(lines) != 0)
		return EXIT_ERROR;

	/* Lists that were joined with cat have a mark at the start of each. */
	const size_t start = is_text && begins_with(line, UTF8_MARK) ? strlen(UTF8_MARK) : 0;

	if (is_text && line->size > start && line->bytes[line->size - 1] == '\r')
		line->size--;

	const size_t size = line->size - start;

	if (size > 0 && (!buffer_append(line, "", 1) ||
	                 !lines->take(lines->context, line->bytes + start, size)))
		return fail_system("cannot read the list", ENOMEM);
	lines->complete++;
	line->size = 0;
	return 0;
}

int lines_cut(struct lines *lines, const char *bytes, size_t size)
{
	const char *const end = bytes + size;
	int status = 0;

	if (size == 0)
		return has_bare_returns(lines) ? refuse_bare_returns() : end_line(lines);
	while (bytes < end && status == 0) {
		const char *const stop = memchr(bytes, lines->terminator, (size_t)(end - bytes));

		status = add_to_line(lines, bytes, (size_t)((stop ? stop : end) - bytes));
		if (status == 0 && stop)
			status = end_line(lines);
		bytes = stop ? stop + 1 : end;
	}
	return status;
}

void lines_reset(struct lines *lines)
{
	buffer_free(&lines->partial);
	lines->complete = 0;
}
