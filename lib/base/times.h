/* SPDX-License-Identifier: MIT */
/*
 * Every interval that the library uses, in nanoseconds. They decide how soon things happen and in
 * what order. No result depends on one.
 */
#ifndef WGI_TIMES_H
#define WGI_TIMES_H

#include <stdint.h>

#define WGI_US     INT64_C(1000)
#define WGI_MS     (1000 * WGI_US)
#define WGI_SECOND (1000 * WGI_MS)
#define WGI_NEVER  INT64_MAX

/* Ticks: how long a sleeper may go without a check. */

/* While an owner could die unseen. It is too short to annoy a person, and costs little. */
#define WGI_TICK (100 * WGI_MS)
/*
 * In a queue. With this and a lease, a stopped front is replaced within two ordinary ticks. A
 * waiter that has been woken gets as long to run, since a busy machine can need it.
 */
#define WGI_QUEUE_TICK (90 * WGI_MS)
/* Far back in a queue. It can take two to find that all ahead are dead, and two fit in a second. */
#define WGI_FAR_TICK (450 * WGI_MS)
/* Otherwise. It keeps the promises that say "within a second". */
#define WGI_IDLE_TICK (900 * WGI_MS)

/* Seeing deaths. */

/* How often a young wait probes, and how soon anything is tried again that has no wake. */
#define WGI_POLL WGI_MS
/* A wait of this age starts the watcher, which then costs under 3% of the wait. */
#define WGI_WATCH_AFTER (10 * WGI_MS)
/* The most that one check spends on a search, so that it does not overstay its timeout by much. */
#define WGI_SEARCH_LIMIT (20 * WGI_MS)
/* The same where the search is only a backstop, or where other threads wait for it to end. */
#define WGI_SLICE (300 * WGI_US)
/* The watcher may save up its share of a core for this long, for a few sweeps of many owners. */
#define WGI_BURST WGI_SECOND

/* Queues. */

/* Running processes may pass the first waiter for this long, as in Go. */
#define WGI_STARVING_AFTER WGI_MS
/* A group's table promises no order, and a hand-off costs a sleep, so it allows a time slice. */
#define WGI_TABLE_STARVING_AFTER (20 * WGI_MS)
/* A waiter that seems to be stopped keeps its turn for this long, in case it is only late. */
#define WGI_LEASE (10 * WGI_MS)
/* A writer that loses its turn while it waits for readers starts again, so it is given longer. */
#define WGI_WRITER_LEASE (50 * WGI_MS)

/* Waiting for a few instructions of another process. */

/* If it is running, it has finished by now. */
#define WGI_MOMENT (100 * WGI_US)
/* If it has not finished by now it is stopped, and a call with no timeout of its own gives up. */
#define WGI_STALL_LIMIT (2 * WGI_SECOND)

/* Spinning. */

/* A spin pays if it ends within the cost of sleeping and waking. */
#define WGI_SPIN_PAYS_WITHIN (5 * WGI_US)
/* It goes on for as long as a sleeping partner takes to run, or two sleepers would never spin. */
#define WGI_SPIN_LIMIT (40 * WGI_US)
/* A longer yield has given a busy process its slice. An interrupt alone takes less. */
#define WGI_YIELD_LIMIT (600 * WGI_US)

/* Waitsets. */

/* How often the futexes are read where there is no way to sleep on them all. */
#define WGI_WAITSET_POLL (5 * WGI_MS)

#endif
