/* SPDX-License-Identifier: MIT */
/* Playing scripts, a step at a time and with no preemption. */
#include "stage.h"

#include <fcntl.h>
#include <unistd.h>

#include "calls.h"
#include "history.h"
#include "segment/format.h"

const struct wgi_shared *read_segment(void)
{
	static _Alignas(struct wgi_shared) char copy[WGI_SIZE_FOR(WGI_ENTRIES_FRESH)];
	const int fd = open(object_path(), O_RDONLY);

	REQUIRE(fd < 0 || (read(fd, copy, sizeof(copy)) > 0 && close(fd) == 0));
	return (const void *)copy;
}

bool ensure_open(const struct step *step)
{
	if (!needs_handle(step->op) || parts[step->who].has_handle)
		return true;
	scheduler_order(&(struct step)DO(step->who, OPEN, 0, WG_CREATE));
	/* It sleeps only behind a stopped remover. */
	for (scheduler_settle(); parts[step->who].calling; scheduler_settle())
		scheduler_pass_time(NEVER);
	return parts[step->who].has_handle;
}

bool play_step(struct step step)
{
	const struct part *part = &parts[step.who];

	if (part->life == DEAD)
		return false;
	if (step.op >= KILL) {
		scheduler_strike(step.who, step.op);
	} else if (part->calling || part->life == STOPPED || !ensure_open(&step)) {
		return false;
	} else {
		scheduler_order(&step);
		while (step.until && !step.until(read_segment()))
			REQUIRE(scheduler_run(&machine->threads[step.who], EFFECT, 0));
		if (step.until)
			scheduler_strike(step.who, STOP);
	}
	scheduler_settle();
	return true;
}

void play_script(const struct step *script, int64_t doze)
{
	for (; script && script->op != END; script++) {
		for (unsigned i = 0; i <= script->repeats; i++)
			REQUIRE(play_step(*script));
		for (const int64_t until = machine->now + doze;
		     parts[script->who].calling && machine->now < until; scheduler_settle())
			scheduler_pass_time(until);
	}
}
