/* SPDX-License-Identifier: MIT */
/* A snapshot as tuples, in the order of the fields in _status.py. */
#include "core.h"

typedef PyObject *convert_item(const wg_status *snapshot, size_t index);

static PyObject *convert_task(const wg_status *snapshot, size_t index)
{
	const wg_task_info *const task = snapshot->tasks[index];

	return Py_BuildValue("iNd", task->pid, PyUnicode_DecodeFSDefault(task->label),
	                     (double)task->elapsed_ns / 1e9);
}

static PyObject *convert_failure(const wg_status *snapshot, size_t index)
{
	const wg_failure_info *const failure = snapshot->failures[index];

	return Py_BuildValue("iNiNN", failure->pid, PyUnicode_DecodeFSDefault(failure->label),
	                     failure->status, PyBool_FromLong(failure->died),
	                     PyBool_FromLong(failure->reason == WG_REASON_CANCEL));
}

static PyObject *convert_holder(const wg_status *snapshot, size_t index)
{
	const wg_holder_info *const holder = snapshot->holders[index];

	return Py_BuildValue("iIN", holder->pid, holder->count, PyBool_FromLong(holder->shared));
}

static PyObject *convert_all(const wg_status *snapshot, size_t count, convert_item *convert)
{
	PyObject *items = PyErr_Occurred() ? NULL : PyTuple_New((Py_ssize_t)count);

	for (size_t i = 0; items && i < count; i++) {
		PyObject *const item = convert(snapshot, i);

		if (!item || PyTuple_SetItem(items, (Py_ssize_t)i, item) < 0)
			Py_CLEAR(items);
	}
	return items;
}

PyObject *status_convert(wg_status *snapshot)
{
	PyObject *result = NULL;

	if (!PyErr_Occurred())
		result = Py_BuildValue(
			"NNNLIIKNN", convert_all(snapshot, snapshot->task_count, convert_task),
			convert_all(snapshot, snapshot->failure_count, convert_failure),
			convert_all(snapshot, snapshot->holder_count, convert_holder),
			(long long)snapshot->count, snapshot->limit, snapshot->waiters,
			(unsigned long long)snapshot->failed, PyBool_FromLong(snapshot->canceled),
			PyBool_FromLong(snapshot->owner_died));
	wg_status_free(snapshot);
	return result;
}
