/* SPDX-License-Identifier: MIT */
/* What the group's type and the semaphore's have in common. */
#include "core.h"

int wrapper_init(struct wrapper *self, PyObject *args, enum wg_type type)
{
	PyObject *handle = NULL;

	return PyArg_ParseTuple(args, "O", &handle) ? handle_adopt(&self->handle, handle, type)
	                                            : -1;
}

void wrapper_dealloc(struct wrapper *self)
{
	Py_XDECREF((PyObject *)self->handle);
	free_object(&self->ob_base);
}

PyObject *wrapper_take(struct wrapper *self, PyObject *request)
{
	return bool_unless_raised(request_take(request, self->handle));
}
