/* SPDX-License-Identifier: MIT */
/* What /proc shows of the library's threads, and the steps that these suites share. */
#ifndef TEST_WATCHING_H
#define TEST_WATCHING_H

#include "support/suite.h"

#include <dirent.h>

/* A wait behind an owner starts the watcher after 10 ms, so one of this length usually has it. */
#define WATCHED (30 * MS)

/* The sum of count() over the entries of a folder in /proc/PID. */
static inline int sum_over(pid_t pid, const char *folder, const char *text,
                           int (*count)(const char *path, const char *text))
{
	char path[320];
	int sum = 0;

	snprintf(path, sizeof(path), "/proc/%d/%s", pid, folder);
	DIR *entries = opendir(path);

	expect(entries);
	for (const struct dirent *entry; (entry = readdir(entries)) != NULL;) {
		snprintf(path, sizeof(path), "/proc/%d/%s/%s", pid, folder, entry->d_name);
		if (entry->d_name[0] != '.')
			sum += count(path, text);
	}
	closedir(entries);
	return sum;
}

static inline int link_has(const char *path, const char *text)
{
	char target[128] = "";

	return readlink(path, target, sizeof(target) - 1) > 0 && strstr(target, text);
}

static inline int lines_with(const char *path, const char *text)
{
	FILE *file = fopen(path, "re");
	char line[256];
	int count = 0;

	if (!file)
		return 0;
	while (fgets(line, sizeof(line), file))
		count += strstr(line, text) != NULL;
	fclose(file);
	return count;
}

static inline int task_lines_with(const char *folder, const char *text)
{
	char path[340];

	snprintf(path, sizeof(path), "%s/status", folder);
	return lines_with(path, text);
}

/* The descriptors of a kind, such as "pidfd", "inotify" or "anon_inode". */
static inline int count_links(pid_t pid, const char *kind)
{
	return sum_over(pid, "fd", kind, link_has);
}

static inline int count_inotify_watches(pid_t pid)
{
	return sum_over(pid, "fdinfo", "inotify wd:", lines_with);
}

/* /proc lists a thread after the one that started it, so one that is still starting shows. */
static inline int count_sleeping_threads(pid_t pid)
{
	return sum_over(pid, "task", "State:\tS", task_lines_with);
}

/* Whether a watch is on. The thread may be just about to start. */
static inline bool is_watching(pid_t pid)
{
	return count_links(pid, "pidfd") > 0 || count_inotify_watches(pid) > 0;
}

static inline bool has_a_ring(void)
{
	return count_mappings(RING_MAPPING) > 0;
}

static inline int add_to_a_new_set(void)
{
	make_set();
	return wg_waitset_add(set, group, 0, NULL);
}

static inline int take_the_report(void)
{
	int report = 1;

	expect_ok(wg_waitset_next(set, WG_FOREVER, 0, NULL, &report));
	return report;
}

static inline int wait_through_a_set(void)
{
	expect_ok(add_to_a_new_set());
	return take_the_report();
}

static inline int exec_a_sleeper(void)
{
	exec_peer("pause", "");
}

#endif
