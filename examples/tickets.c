/* SPDX-License-Identifier: MIT */
/*
 * A libuv server on the loopback address, which gives each client the next number. Its workers
 * share the counter, and ask for its lock from their event loops, so none of them ever blocks.
 * Kill any worker: it is replaced, the counter is repaired, and no number is given out twice.
 */
#include <err.h>
#include <netinet/in.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>
#include <uv.h>
#include <waitgroup.h>

#define WORKERS 3
#define WORK_MS 2 /* stands for a write to a disk, made with the lock held */

/* The two are equal whenever the lock is free, unless it is marked. */
static struct counter {
	long begun;
	long finished;
} * counter;

static wg_mutex *mutex;

/* Each worker has its own of these. */
static wg_waitset *set;
static uv_timer_t work;

static int must(int result, const char *what)
{
	if (result < 0)
		errx(1, "%s: %s", what, uv_strerror(result));
	return result;
}

static int must_wg(int result, const char *what)
{
	if (result < 0)
		errx(1, "%s: %s", what, wg_strerror(result));
	return result;
}

static void free_client(uv_handle_t *client)
{
	free(client);
}

static void on_work_done(uv_timer_t *timer)
{
	uv_stream_t *const client = timer->data;
	char line[32];
	const int length = snprintf(line, sizeof(line), "%ld\n", counter->begun);
	const uv_buf_t reply = uv_buf_init(line, (unsigned)length);

	counter->finished = counter->begun;
	must_wg(wg_mutex_unlock(mutex), "unlock");
	uv_try_write(client, &reply, 1);
	uv_close((uv_handle_t *)client, free_client);
}

static void on_locked(uv_stream_t *client, int result)
{
	if (must_wg(result, "lock") == WG_OWNER_DIED) {
		counter->begun = counter->finished;
		must_wg(wg_mutex_consistent(mutex), "repair");
		puts("repaired");
	}
	uv_read_stop(client);
	counter->begun++;
	work.data = client;
	uv_timer_start(&work, on_work_done, WORK_MS, 0);
}

static void on_reports(uv_poll_t *poller, int status, int events)
{
	void *client = NULL;
	int result = 0;

	(void)poller;
	(void)events;
	must(status, "poll");
	/* Taking the last report is what makes the descriptor unreadable again. */
	while (wg_waitset_next(set, 0, 0, &client, &result) == 0)
		on_locked(client, result);
}

static void lend_buffer(uv_handle_t *client, size_t size, uv_buf_t *buffer)
{
	static char ignored[256];

	(void)client;
	(void)size;
	*buffer = uv_buf_init(ignored, sizeof(ignored));
}

/* A client that hangs up leaves the queue. If it had just been granted the lock, that goes back. */
static void on_input(uv_stream_t *client, ssize_t length, const uv_buf_t *buffer)
{
	(void)buffer;
	if (length >= 0)
		return;
	must_wg(wg_waitset_withdraw(set, client), "withdraw");
	uv_close((uv_handle_t *)client, free_client);
}

static void on_connection(uv_stream_t *listener, int status)
{
	uv_tcp_t *const client = malloc(sizeof(*client));

	must(client ? status : UV_ENOMEM, "accept");
	must(uv_tcp_init(listener->loop, client), "accept");
	must(uv_accept(listener, (uv_stream_t *)client), "accept");
	must(uv_read_start((uv_stream_t *)client, lend_buffer, on_input), "read");
	must_wg(wg_waitset_lock(set, mutex, 0, client), "request");
}

static void serve(int listening)
{
	uv_loop_t *const loop = uv_default_loop();
	uv_tcp_t listener;
	uv_poll_t reports;

	must_wg(wg_waitset_new(&set), "waitset");
	must(uv_poll_init(loop, &reports, must_wg(wg_waitset_fd(set), "waitset")), "poll");
	must(uv_poll_start(&reports, UV_READABLE, on_reports), "poll");
	must(uv_timer_init(loop, &work), "timer");
	must(uv_tcp_init(loop, &listener), "listen");
	must(uv_tcp_open(&listener, listening), "listen");
	must(uv_listen((uv_stream_t *)&listener, SOMAXCONN, on_connection), "listen");
	uv_run(loop, UV_RUN_DEFAULT);
}

static void start_worker(int listening)
{
	const pid_t parent = getpid();
	const pid_t pid = fork();

	if (pid < 0)
		err(1, "fork");
	if (pid > 0)
		return;
	if (prctl(PR_SET_PDEATHSIG, SIGKILL) == 0 && getppid() == parent)
		serve(listening);
	_exit(1);
}

int main(void)
{
	struct sockaddr_in address = {.sin_family = AF_INET,
	                              .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
	socklen_t size = sizeof(address);
	const int listening = socket(AF_INET, SOCK_STREAM, 0);
	int status = 0;

	if (listening < 0 || bind(listening, (struct sockaddr *)&address, size) < 0 ||
	    listen(listening, SOMAXCONN) < 0 ||
	    getsockname(listening, (struct sockaddr *)&address, &size) < 0)
		err(1, "cannot listen");
	counter = mmap(NULL, sizeof(*counter), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS,
	               -1, 0);
	if (counter == MAP_FAILED || signal(SIGPIPE, SIG_IGN) == SIG_ERR)
		err(1, "cannot set up");
	must_wg(wg_mutex_open(NULL, WG_ANONYMOUS, 0, &mutex), "mutex");
	setlinebuf(stdout);
	printf("listening on port %d\n", ntohs(address.sin_port));
	for (int i = 0; i < WORKERS; i++)
		start_worker(listening);
	while (wait(&status) > 0 && WIFSIGNALED(status))
		start_worker(listening);
	errx(1, "a worker has failed");
}
