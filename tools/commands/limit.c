/* SPDX-License-Identifier: MIT */
/* limit: printing or setting how many tasks a group may have at once. */
#include <errno.h>
#include <inttypes.h>

#include "commands/commands.h"
#include "objects/naming.h"
#include "objects/object.h"
#include "output/error.h"

/* A snapshot needs no right to write. */
static int print_limit(const char *name)
{
	wg_status *status = NULL;
	int result = stat_object(name, &status);

	if (result == 0 && status->type != WG_TYPE_GROUP)
		result = -EPROTOTYPE;
	if (result == 0)
		printf("%" PRIu32 "\n", status->limit);
	wg_status_free(status);
	return result;
}

static int set_limit(const struct request *request)
{
	struct object object;
	int result = object_open(&object, request, WG_TYPE_GROUP, 0, 0);

	if (result == 0)
		result = wg_set_limit(object.group, (uint32_t)request->number);
	object_close(&object);
	return result;
}

int cmd_limit(const struct request *request)
{
	const int result =
		request->has_number ? set_limit(request) : print_limit(request->names[0]);

	return result == 0 ? 0 : fail_object(request->names[0], WG_TYPE_GROUP, result);
}
