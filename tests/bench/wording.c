/* SPDX-License-Identifier: MIT */
/* Puts figures and the conditions of a run into words, the same for every kind of report. */
#include "wording.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/utsname.h>
#include <unistd.h>
#include <waitgroup.h>

#include "process.h"

struct text format(const char *pattern, ...)
{
	struct text result;
	va_list arguments;

	va_start(arguments, pattern);
	vsnprintf(result.text, sizeof(result.text), pattern, arguments);
	va_end(arguments);
	return result;
}

/* For three significant digits. */
static int decimals(double number)
{
	return (number < 99.95) + (number < 9.995);
}

struct text word_amount(double amount, enum unit unit)
{
	static const char *const scales[] = {"ns", "µs", "ms", "s"};
	size_t scale = 0;

	if (unit == UNIT_BYTES)
		return format("%.0f B", amount);
	if (unit == UNIT_PERCENT)
		return format("%.3f%%", amount);
	for (; amount >= 999.5 && scale + 1 < sizeof(scales) / sizeof(*scales); scale++)
		amount /= 1000;
	return format("%.*f %s", decimals(amount), amount, scales[scale]);
}

struct text word_ratio(double ratio)
{
	return format("%.*f", decimals(ratio) + (ratio < 0.0995) + (ratio < 0.00995), ratio);
}

struct text word_verdict(const struct verdict *verdict, enum unit unit)
{
	if (verdict->basis == BASIS_LIMIT)
		return format("aim %s", word_amount(verdict->aim, unit).text);
	return format("%s × %s, aim %.2f", word_ratio(verdict->figure).text, verdict->against,
	              verdict->aim);
}

static struct text processor_model(void)
{
	struct text model = {"unknown processor"};
	FILE *file = fopen("/proc/cpuinfo", "re");
	char line[256];

	while (file && fgets(line, sizeof(line), file))
		if (sscanf(line, "model name : %200[^\n]", model.text) == 1)
			break;
	if (file)
		fclose(file);
	return model;
}

struct text word_machine(void)
{
	struct utsname system;
	char libc[64] = "unknown libc";
	int backend = (int)must(wg_backend(NULL), "WG_BACKEND");

	must_libc(uname(&system), "uname");
	confstr(_CS_GNU_LIBC_VERSION, libc, sizeof(libc));
	return format("%s (%s), %u cores, Linux %s, %s, libwaitgroup %s on its %s back end",
	              processor_model().text, system.machine, (unsigned)core_count(),
	              system.release, libc, wg_version(),
	              backend == WG_BACKEND_IO_URING ? "io_uring" : "futex");
}

struct text word_method(const struct settings *settings)
{
	if (settings->quick)
		return format("Quick mode: sizes are cut and samples short, so the figures mean "
		              "nothing.");
	return format("Medians of samples taken in alternation, ± half the interquartile "
	              "range.\nA time is for one operation of all the processes together; CPU is "
	              "their sum.\np99 is the 99th percentile wait for the lock, with one reading "
	              "of the clock in it.\nA crowd is %u processes. Go runs goroutines in one "
	              "process. A lower ratio is better.",
	              (unsigned)(CROWD_FACTOR * core_count()));
}
