/* SPDX-License-Identifier: MIT */
/* Puts figures into words, prints each row as it finishes, and judges it against its targets. */
#include <stdlib.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "bench.h"

static unsigned targets, met;

static struct text word_time(double amount)
{
	static const char *const scales[] = {"ns", "µs", "ms", "s"};
	size_t scale = 0;

	for (; amount >= 999.5 && scale + 1 < COUNT(scales); scale++)
		amount /= 1000;
	return format("%.*f %s", (amount < 99.95) + (amount < 9.995), amount, scales[scale]);
}

/* The text is empty for a figure that was not taken. */
struct text word_figure(const struct sample *sample, enum figure figure)
{
	if (figure == MEMORY && sample->of[figure] > 0)
		return format("%.1f MiB", sample->of[figure] / (1 << 20));
	return figure == TIME || sample->of[figure] > 0 ? word_time(sample->of[figure])
	                                                : (struct text){""};
}

/* A child asks for the back end, so that no runner inherits what the library found out. */
struct text word_machine(void)
{
	char model[256] = "unknown processor", libc[64] = "unknown libc", line[256];
	FILE *file = fopen("/proc/cpuinfo", "re");
	struct utsname system;

	while (file && fgets(line, sizeof(line), file))
		if (sscanf(line, "model name : %200[^\n]", model) == 1)
			break;
	if (file)
		fclose(file);
	must_libc(uname(&system), "uname");
	confstr(_CS_GNU_LIBC_VERSION, libc, sizeof(libc));
	pid_t child = spawn();
	if (child == 0)
		_exit(wg.backend(NULL) == WG_BACKEND_IO_URING);
	return format("%s (%s), %u cores, Linux %s, %s, libwaitgroup %s on its %s back end%s",
	              model, system.machine, core_count(), system.release, libc, wg.version(),
	              reap(child) ? "io_uring" : "futex",
	              settings.quick ? ". Quick mode: the figures mean nothing" : "");
}

void print_heading(void)
{
	double load;

	if (getloadavg(&load, 1) == 1 && load >= 1)
		printf("The load average is %.1f. Other work spoils these figures.\n", load);
	printf("%s.\n", word_machine().text);
	puts("A ratio is the first line's median over this line's. See docs/performance.md.\n");
	printf("%33s%10s%10s%10s%8s%8s\n", "median", "CPU", "longest", "memory", "spread", "ratio");
}

static void print_entrant(const char *name, const struct sample *sample, const struct sample *ours)
{
	if (sample->absent)
		printf("  %-21s  skipped: %s\n", name, sample->absent);
	if (!sample->taken)
		return;
	printf("  %-21s", name);
	for (enum figure figure = TIME; figure < FIGURES; figure++) {
		struct text cell = word_figure(sample, figure);

		/* printf() pads by bytes, and "µ" takes two. */
		printf("%*s", strstr(cell.text, "µ") ? 11 : 10, cell.text);
	}
	printf("%7.0f%%", 100 * sample->spread);
	if (sample != ours && ours->taken && sample->of[TIME] > 0)
		printf("%8.3g", ours->of[TIME] / sample->of[TIME]);
	putchar('\n');
}

static const struct sample *sample_of(size_t index, const char *peer)
{
	for (size_t i = 1; rows[index].entrants[i].name; i++)
		if (strcmp(rows[index].entrants[i].name, peer) == 0)
			return &results[index].medians[i];
	if (strcmp(peer, OTHER_BUILD) != 0)
		fail("a target of %s names '%s', which is not its peer", rows[index].name, peer);
	return &results[index].medians[OTHER];
}

/* A target whose peer did not run is not judged. */
static void judge(size_t index, const struct target *target)
{
	const struct sample *ours = results[index].medians;
	const struct sample *peer = target->peer ? sample_of(index, target->peer) : NULL;

	if (!ours->taken || (peer && !peer->taken))
		return;
	double most = peer ? target->ratio * peer->of[target->figure] : target->limit;
	bool good = ours->of[target->figure] <= most;
	struct sample bound = {0};

	bound.of[target->figure] = most;
	printf("  %s %s: %s%s, at most %s", good ? "met   " : "MISSED", rows[index].name,
	       target->figure == LONGEST ? "longest wait " : "",
	       word_figure(ours, target->figure).text, word_figure(&bound, target->figure).text);
	if (peer)
		printf(" (%g × %s)", target->ratio, target->peer);
	putchar('\n');
	targets++;
	met += good;
}

void print_row(size_t index)
{
	const struct row *row = &rows[index];
	const struct sample *medians = results[index].medians;

	printf("%s: %s\n", row->name, row->title);
	if (results[index].outcome != MEASURED)
		puts(results[index].outcome == SKIPPED ? "  skipped" : "  FAILED");
	for (size_t i = 0; row->entrants[i].name; i++)
		print_entrant(row->entrants[i].name, &medians[i], medians);
	print_entrant(OTHER_BUILD, &medians[OTHER], medians);
	for (size_t i = 0; i < COUNT(row->targets); i++)
		if (row->targets[i].peer || row->targets[i].limit)
			judge(index, &row->targets[i]);
}

void print_summary(void)
{
	unsigned failed = 0;

	for (size_t i = 0; i < row_count; i++)
		failed += results[i].outcome == FAILED;
	printf("\ntargets met: %u of %u; failed rows: %u\n", met, targets, failed);
}
