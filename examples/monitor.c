/* SPDX-License-Identifier: MIT */
/*
 * A libuv daemon that reports each of its groups as it finishes. Beside them, in the same loop,
 * a timer prints a heartbeat and SIGTERM stops it early.
 */
#include <err.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <uv.h>
#include <waitgroup.h>

#define HEARTBEAT_MS 500

struct monitor {
	wg_waitset *set;
	int pending;
	bool failed;
};

static void on_reports(uv_poll_t *poller, int status, int events)
{
	struct monitor *const monitor = poller->loop->data;
	void *name = NULL;
	int result = 0;

	(void)events;
	if (status < 0)
		errx(2, "poll: %s", uv_strerror(status));
	/* Taking the last report is what makes the descriptor unreadable again. */
	while (wg_waitset_next(monitor->set, 0, 0, &name, &result) == 0) {
		printf("%s: %s\n", (const char *)name, wg_strerror(result));
		monitor->failed |= result != 0;
		if (--monitor->pending == 0)
			uv_stop(poller->loop);
	}
}

static void on_heartbeat(uv_timer_t *timer)
{
	const struct monitor *const monitor = timer->loop->data;

	printf("waiting for %d\n", monitor->pending);
}

static void on_signal(uv_signal_t *watcher, int number)
{
	const struct monitor *const monitor = watcher->loop->data;

	printf("stopped by signal %d with %d unfinished\n", number, monitor->pending);
	uv_stop(watcher->loop);
}

static void close_handle(uv_handle_t *handle, void *unused)
{
	(void)unused;
	uv_close(handle, NULL);
}

static void watch(struct monitor *monitor, char *name)
{
	wg_group *group = NULL;
	int error = wg_open(name, 0, 0, 0, &group);

	if (!error)
		error = wg_waitset_add(monitor->set, group, 0, name);
	if (error)
		errx(2, "%s: %s", name, wg_strerror(error));
	/* The set keeps the group open until it has been reported. */
	wg_close(group);
	monitor->pending++;
}

static void run_loop(struct monitor *monitor, int fd)
{
	uv_loop_t loop = {.data = monitor};
	uv_poll_t reports;
	uv_timer_t heartbeat;
	uv_signal_t terminate;
	int error = 0;

	if ((error = uv_loop_init(&loop)) < 0 || (error = uv_poll_init(&loop, &reports, fd)) < 0 ||
	    (error = uv_poll_start(&reports, UV_READABLE, on_reports)) < 0 ||
	    (error = uv_timer_init(&loop, &heartbeat)) < 0 ||
	    (error = uv_timer_start(&heartbeat, on_heartbeat, HEARTBEAT_MS, HEARTBEAT_MS)) < 0 ||
	    (error = uv_signal_init(&loop, &terminate)) < 0 ||
	    (error = uv_signal_start(&terminate, on_signal, SIGTERM)) < 0)
		errx(2, "libuv: %s", uv_strerror(error));
	uv_run(&loop, UV_RUN_DEFAULT);

	/* The loop has to let go of the descriptor before the set closes it. */
	uv_walk(&loop, close_handle, NULL);
	uv_run(&loop, UV_RUN_DEFAULT);
	uv_loop_close(&loop);
}

int main(int argc, char **argv)
{
	struct monitor monitor = {NULL, 0, false};

	if (argc < 2)
		errx(2, "usage: monitor GROUP...");
	setlinebuf(stdout);

	const int error = wg_waitset_new(&monitor.set);
	const int fd = error ? error : wg_waitset_fd(monitor.set);

	if (fd < 0)
		errx(2, "waitset: %s", wg_strerror(fd));
	for (int i = 1; i < argc; i++)
		watch(&monitor, argv[i]);
	run_loop(&monitor, fd);
	wg_waitset_free(monitor.set);
	return monitor.failed || monitor.pending > 0;
}
