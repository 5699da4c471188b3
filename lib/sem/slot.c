/* SPDX-License-Identifier: MIT */
/*
 * Slots: a small number for each holder of a permit, which wgctl gives to a job as WG_SLOT.
 *
 * A holder tries each slot in turn from 0, and passes one only if another holder has it. With N
 * permits, at most N - k holders therefore get as far as slot k, and none gets as far as N.
 *
 * That needs every slot to be free by the time its permit is. A release frees the slot first. A
 * dead holder's permit comes back only once the owner is known to be dead, which frees its slot
 * too.
 */
#include <waitgroup-private.h>

#include "sem/sem.h"

int wgp_sem_slot(wg_sem *sem)
{
	int error = wgi_handle_check_holder(sem);

	for (uint32_t slot = 0; !error; slot++) {
		struct wgi_segment *const segment = &sem->handle.segment;
		const uint64_t self = sem->handle.seat.owner;

		error = wgi_segment_grow(segment, slot + 1);
		if (error)
			break;

		wgi_u64 *const field = &segment->shared->entries[slot].task.slot_owner;
		uint64_t owner = atomic_load(field);

		while (owner != self && wgi_owner_is_known_dead(segment, owner))
			if (wgi_cas(field, &owner, self))
				owner = self;
		if (owner == self) {
			sem->slot = field;
			return (int)slot;
		}
	}
	return error;
}

void wgi_sem_free_slot(wg_sem *sem)
{
	uint64_t self = sem->handle.seat.owner;

	/* In a forked child the slot is the parent's, and the exchange fails. */
	wgi_cas(sem->slot, &self, 0);
	sem->slot = NULL;
}
