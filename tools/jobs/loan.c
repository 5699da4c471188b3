/* SPDX-License-Identifier: MIT */
/* Running a command that shares in a lock or a permit, through an inherited descriptor. */
#include "jobs/loan.h"

#include <unistd.h>
#include <waitgroup-private.h>

#include "jobs/label.h"
#include "output/error.h"

struct ending run_with_loan(const struct request *request, const struct object *object)
{
	const enum wg_type type = object->mutex ? WG_TYPE_MUTEX : WG_TYPE_SEM;
	const int loan = object->mutex ? wg_mutex_lend(object->mutex) : wg_sem_lend(object->sem);
	struct shortener label;
	struct child child;

	if (loan < 0)
		return (struct ending){.status = fail_object(request->names[0], type, loan)};
	wgp_set_label(object_handle(object), job_label(request, &label));
	child_start(&child, request, (struct child_setup){.loan = loan});
	while (child.phase != CHILD_OVER)
		child_step(&child, WG_FOREVER);
	close(loan);
	return child.ending;
}
