/* SPDX-License-Identifier: MIT */
/* Going through the owners that stand in a wait's way. */
#include "owner/suspects.h"

#include "base/clock.h"
#include "owner/seat.h"

uint64_t wgi_suspects_next(const struct wgi_suspects *suspects, uint32_t *index)
{
	uint64_t owner = 0;

	if (!suspects->table)
		return (*index)++ == 0 ? suspects->one : 0;
	do
		owner = suspects->table(suspects->segment, index);
	while (owner != 0 && owner == suspects->self);
	return owner;
}

bool wgi_suspects_sweep(const struct wgi_suspects *suspects, uint32_t *index, int64_t stop)
{
	uint64_t alive = 0; /* one owner often has many tasks in a row */
	bool found = false;

	for (uint64_t owner; (owner = wgi_suspects_next(suspects, index)) != 0;) {
		if (owner == alive)
			continue;
		if (wgi_owner_is_dead(suspects->segment, owner))
			found = true;
		else
			alive = owner;
		if (wgi_now() > stop)
			return found;
	}
	*index = 0;
	return found;
}
