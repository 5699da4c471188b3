/* SPDX-License-Identifier: MIT */
/* One job of each: its items, and the tries of its command. */
#ifndef WGCTL_JOB_H
#define WGCTL_JOB_H

#include "children/ending.h"
#include "children/relay.h"
#include "each/families.h"
#include "each/pattern.h"
#include "each/record.h"

/* What all the jobs of a run are started with. */
struct site {
	const struct request *request;
	const struct pattern *pattern;
	struct signals *signals;
	struct rlimit descriptor_limit; /* that wgctl was given */
	int null;                       /* /dev/null */
	struct relay relay;
	struct families families;
	bool is_stopping;
	uint64_t jobs;      /* how many there have been */
	char **environment; /* the two variables below, and then the rest of wgctl's own */
	char slot_variable[sizeof("WG_SLOT=4294967295")];
	char *job_variable;
	char *job_part; /* where the part that we add to it begins */
};

/* A job is waiting before each try. */
enum job_phase { JOB_WAITING, JOB_RUNNING, JOB_PRINTING, JOB_ENDED };

struct job {
	struct tree tree; /* first, so that a tree leads to its job */
	struct site *site;
	struct job *next;
	enum job_phase phase;
	struct batch batch;
	struct shortener label;
	wg_task *task;
	char *tag;
	uint32_t tries;
	uint64_t number;
	uint64_t first_began; /* from families_now() */

	/* These are of the last try. */
	struct start start;
	struct timespec started_at;
	int64_t began;
	int64_t elapsed_ns;
	struct feed feed;
	struct ending ending;
};

/* The caller has set the first three members. Returns 0 or an errno. */
int site_open(struct site *site);
void site_close(struct site *site);

/* Takes over the batch's items, and leaves it empty. Returns NULL without memory. */
struct job *job_new(struct site *site, struct batch *batch);
void job_free(struct job *job);

/*
 * Begins a try of a waiting job that has its task. With `may_wait`, a lack of descriptors,
 * processes or memory leaves it waiting, and the errno is returned. Otherwise the result is 0.
 */
int job_try(struct job *job, bool may_wait);

/* Takes a try that is running or printing as far as it can go. */
void job_advance(struct job *job);

/* When job_advance() is due, unless the signalfd is readable first. */
int64_t job_due_at(const struct job *job);

struct record job_record(const struct job *job);

#endif
