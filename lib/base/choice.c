/* SPDX-License-Identifier: MIT */
/* Reading WG_BACKEND. */
#include "base/choice.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

int wgi_backend_choice(enum wgi_choice *choice)
{
	const char *const setting = secure_getenv("WG_BACKEND");

	if (!setting || !*setting || strcmp(setting, "auto") == 0)
		*choice = WGI_AUTO;
	else if (strcmp(setting, "futex") == 0)
		*choice = WGI_ONLY_FUTEX;
	else if (strcmp(setting, "io_uring") == 0)
		*choice = WGI_ONLY_IO_URING;
	else
		return -EINVAL;
	return 0;
}
