/* SPDX-License-Identifier: MIT */
/* Creating an object under a name that nobody else has, as mktemp(1) does for a file. */
#include "objects/unique.h"

#include <errno.h>
#include <sys/random.h>
#include <unistd.h>

#include "base/clock.h"

enum { TRIES = 100 };

/* Fills the text with letters and digits that another run is unlikely to draw. */
static void draw_suffix(char *text, size_t length)
{
	static const char alphabet[] =
		"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
	uint64_t bits = 0;

	if (getrandom(&bits, sizeof(bits), GRND_NONBLOCK) != sizeof(bits))
		bits = (uint64_t)clock_now() * (uint64_t)getpid();
	for (size_t i = 0; i < length; i++, bits /= sizeof(alphabet) - 1)
		text[i] = alphabet[bits % (sizeof(alphabet) - 1)];
}

int create_unique_object(struct object *object, const struct request *request, const char *prefix,
                         int64_t count, char name[PATH_MAX])
{
	const char *const names[] = {name};
	const int length = snprintf(name, PATH_MAX, "%s.%*s", prefix, UNIQUE_SUFFIX_LENGTH, "");
	struct request named = *request;
	int result = -EEXIST;

	named.names = names;
	for (int tries = 0; result == -EEXIST && tries < TRIES; tries++) {
		draw_suffix(name + length - UNIQUE_SUFFIX_LENGTH, UNIQUE_SUFFIX_LENGTH);
		result = object_open(object, &named, request->type, WG_CREATE | WG_EXCL, count);
	}
	return result;
}
