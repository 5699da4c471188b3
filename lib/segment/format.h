/* SPDX-License-Identifier: MIT */
/*
 * Segment format 1, whole. docs/format.md describes it for other readers.
 *
 * Every field has a fixed width and an asserted offset, in the machine's byte order. Reserved
 * bytes are written as zero and never checked. Retired ones hold hints of earlier releases, and
 * must not be used again. Any value here may have been spoiled by another process: bound an index
 * before using it, and read it only once.
 */
#ifndef WGI_FORMAT_H
#define WGI_FORMAT_H

#include <stddef.h>

#include "base/atomic.h"
#include "base/label.h"

#define WGI_MAGIC         "WAITGRP\n"
#define WGI_FORMAT        1u
#define WGI_ENTRIES_FRESH 16u
#define WGI_ENTRIES_MAX   16384u
#define WGI_FAILURES_KEPT 64u

/*
 * An owner names one tenure of one seat: serial << 14 | seat. The serial is never 0 and never
 * given out twice, so neither a stale verdict of death nor a stale file lock can touch a later
 * owner.
 */
#define WGI_SEAT_BITS   14
#define WGI_SEAT_MASK   (WGI_BIT(WGI_SEAT_BITS) - 1)
#define WGI_SERIAL_MASK (WGI_BIT(42) - 1)
#define WGI_SEAT_DEAD   WGI_BIT(63) /* in a seat's owner field: the owner is dead */
#define WGI_SEAT_BID    (WGI_SEAT_DEAD | WGI_BIT(62)) /* or it has yet to take the seat */

/*
 * The header's `serials` holds the last serial in its low bits. Release 0.1 adds 1 to it and
 * ignores the rest. Later ones also add to a tally, which therefore keeps pace only while all
 * takers are later ones. MIXED is set by whoever finds the tally behind, so that a wrap cannot hide
 * it.
 */
#define WGI_SERIALS_MIXED       WGI_BIT(42)
#define WGI_SERIALS_TALLY_SHIFT 43

/* Open-file-description locks, by byte offset. They guard no data. */
#define WGI_BYTE_PRESENCE 0 /* read lock: a handle is open */
#define WGI_BYTE_REMOVAL  1 /* write lock: a remover is at work */
/* Each serial has a range of write locks: the owner's is the first byte, a loan's any other. */
#define WGI_SEAT_BYTES        65536u
#define WGI_BYTE_SEAT(serial) ((uint64_t)WGI_SEAT_BYTES * (serial))
/* Write lock of a process: it is starting a keeper for this pid. */
#define WGI_BYTE_LAUNCH(pid_namespace, pid) \
	(WGI_BIT(61) | (uint64_t)(uint32_t)(pid_namespace) << 24 | (uint32_t)(pid))
/* A range for each keeper, in which an asker locks its status (wait/keeper.c). */
#define WGI_ASK_BYTES (INT64_C(1) << 32)
#define WGI_BYTE_ASK(owner, status) \
	(WGI_BIT(62) | ((owner) >> WGI_SEAT_BITS) % WGI_BIT(29) << 32 | (uint32_t)(status))

/*
 * The removal word. A remover announces whom its condition bars, checks the condition, commits,
 * unlinks and sets GONE. A barred call cancels an announcement and yields to a commitment.
 * Without the unlink neither is a removal.
 */
#define WGI_REMOVAL_ANNOUNCED 0x01u
#define WGI_REMOVAL_COMMITTED 0x02u
#define WGI_REMOVAL_GONE      0x04u
#define WGI_REMOVAL_BARS_OPEN 0x08u
#define WGI_REMOVAL_BARS_OWN  0x10u
#define WGI_REMOVAL_BARS_ADD  0x20u
#define WGI_REMOVAL_STATE     0xffu
#define WGI_REMOVAL_ATTEMPT   0x100u /* the bits from here up count attempts */

/*
 * The group word, also a cell's. The counter is the high half and the futex is the low half.
 *
 *   WAITING    someone waits for this round, so its end must advance ROUND
 *   SLEEPERS   someone is in the kernel, so a change that matters must wake
 *   TASKS      tasks are running, or the journal holds a unit in transit
 *   PARITY     flips with each join or fail, which tells recovery whether it took place
 *   WANT_ZERO  a sleeper watches no task, and must start to when the counter reaches 0
 *   WANT_JOIN  a sleeper watches every task, and must hear of a new one
 *   WAKES      counts wakes within a round, so that one cannot slip in before a sleep
 *   ROUND      counts the rounds that had a waiter
 *
 * The step that leaves the counter at 0 and TASKS clear also clears WAITING and advances ROUND.
 */
#define WGI_WORD_WAITING     WGI_BIT(0)
#define WGI_WORD_SLEEPERS    WGI_BIT(1)
#define WGI_WORD_TASKS       WGI_BIT(2)
#define WGI_WORD_PARITY      WGI_BIT(3)
#define WGI_WORD_WANT_ZERO   WGI_BIT(4)
#define WGI_WORD_WANT_JOIN   WGI_BIT(5)
#define WGI_WORD_WAKES_ONE   WGI_BIT(6)
#define WGI_WORD_WAKES       (WGI_BIT(9) - WGI_WORD_WAKES_ONE)
#define WGI_WORD_ROUND_ONE   WGI_BIT(9)
#define WGI_WORD_ROUND       (WGI_BIT(32) - WGI_WORD_ROUND_ONE)
#define WGI_WORD_COUNT_SHIFT 32

/*
 * The lock word: holder << 8 | flags. A holder of 0 means free.
 *
 *   QUEUED     the queue may have a waiter in it, so a release must check it
 *   WOKEN      one of them is on its way, so a release need not wake another
 *   HANDOFF    the holder field is a waiter's ticket, and only that waiter may take the lock
 *   TENTATIVE  the holder is not inside: its death leaves no mark
 *   DIED       a holder died inside
 *   READERS    the lock has been read-locked, so a writer must check the seats
 *   GATED      readers of an earlier release sleep at the gate, which a release must open
 *   ENTERING   the holder is making its final search for readers: its death leaves no mark
 *
 * A HANDOFF, TENTATIVE or ENTERING lock is held on a lease, and anyone may take it away after that.
 */
#define WGI_LOCK_QUEUED       WGI_BIT(0)
#define WGI_LOCK_WOKEN        WGI_BIT(1)
#define WGI_LOCK_HANDOFF      WGI_BIT(2)
#define WGI_LOCK_TENTATIVE    WGI_BIT(3)
#define WGI_LOCK_DIED         WGI_BIT(4)
#define WGI_LOCK_READERS      WGI_BIT(5)
#define WGI_LOCK_GATED        WGI_BIT(6)
#define WGI_LOCK_ENTERING     WGI_BIT(7)
#define WGI_LOCK_HOLDER_SHIFT 8

/* A queued waiter's state, and its futex. */
#define WGI_WAITER_ABSENT   0u /* not woken until it runs again */
#define WGI_WAITER_AWAKE    1u
#define WGI_WAITER_NOTIFIED 2u /* must check again before it sleeps */
#define WGI_WAITER_ASLEEP   3u

/*
 * A seat's hold count: its read locks or permits. The low half is the futex of a writer that waits
 * for them. VERSION outlives owners, and advances with each owner, intent, move and recovery.
 */
#define WGI_HOLDS_COUNT       (WGI_BIT(31) - 1)
#define WGI_HOLDS_AWAITED     WGI_BIT(31)
#define WGI_HOLDS_MANY        WGI_BIT(31) /* in a semaphore: the intent is for a transfer's permits */
#define WGI_HOLDS_TAKE        (UINT64_C(1) << 32) /* intents: one permit from the semaphore, */
#define WGI_HOLDS_GIVE        (UINT64_C(2) << 32) /* one back, */
#define WGI_HOLDS_RECLAIM     (UINT64_C(3) << 32) /* or all of a dead owner's back */
#define WGI_HOLDS_INTENT      (UINT64_C(3) << 32)
#define WGI_HOLDS_VERSION_ONE WGI_BIT(34)

/* In a place's ticket: the waiter is a supervisor. */
#define WGI_TICKET_FOR_FAILURE WGI_BIT(55)

/*
 * A mutex's gate, where readers of earlier releases sleep. The low half counts its openings and is
 * their futex, and these bits count them.
 */
#define WGI_GATE_WAITING (WGI_BIT(48) - WGI_BIT(32))

/*
 * The semaphore word. The low half is the futex. While PENDING, VALUE includes a transfer that
 * SEAT's hold count may not show yet. Otherwise the SEAT bits extend STAMP, which is new after each
 * transfer.
 */
#define WGI_SEM_VALUE       (WGI_BIT(31) - 1)
#define WGI_SEM_SLEEPERS    WGI_BIT(31)
#define WGI_SEM_STAMP_SHIFT 32
#define WGI_SEM_SEAT_SHIFT  49
#define WGI_SEM_SEAT        (WGI_SEAT_MASK << WGI_SEM_SEAT_SHIFT)
#define WGI_SEM_PENDING     WGI_BIT(63)

/* The journal's step: a count << 2 | state. */
#define WGI_STEP_IDLE      0u
#define WGI_STEP_REDO      1u /* the change has taken place */
#define WGI_STEP_IF_PARITY 2u /* it has if the word's PARITY is the journal's */
#define WGI_STEP_STATE     3u
#define WGI_NO_TASK        UINT32_MAX
#define WGI_POSTS_TASK     (UINT32_MAX - 1) /* no task, and the change records posts */

/* The barrier word: this phase's arrivals and retreats << 32 | the phases that have completed. */
#define WGI_BARRIER_CHANGE WGI_BIT(32)

/*
 * An arrival: the ledger's `cleared` << 2 | the phase's parity << 1 | 1. It is laid over the high
 * half of its task's pid field by exclusive or, so a join of any release begins with none.
 */
#define WGI_ARRIVAL(cleared, phase) \
	((uint64_t)((uint32_t)(cleared) << 2 | (phase) % 2 << 1 | 1) << 32)

/* The vacancy futex: a count of wakes << 1 | sleepers. */
#define WGI_VACANCY_SLEEPERS 1u

/* A failure's tag: a check on its number and pid << 4 | its reason. */
#define WGI_TAG_REASON_BITS 4

/* The mailbox word: the ordinal of the latest post that was a cancel << 32 | the posts ever. */
#define WGI_MAILBOX_CANCEL_SHIFT 32
#define WGI_MAILBOX_RECORDS      2u

/*
 * A keeper word: the low bits of a keeper's serial << 10 | state << 8 | value. A value that does
 * not fit becomes the greatest. Read for any other owner, the word has none of these states.
 */
#define WGI_KEEPER_OPEN     1u
#define WGI_KEEPER_ASKED    2u /* the value is the status to release with */
#define WGI_KEEPER_ANSWERED 3u /* the value is 0 or an errno */
#define WGI_KEEPER_VALUE    255
#define WGI_KEEPER(owner, state, value)                              \
	((uint32_t)((owner) >> WGI_SEAT_BITS << 10) | (state) << 8 | \
	 (uint32_t)wgi_min((uint32_t)(value), WGI_KEEPER_VALUE))
#define WGI_KEEPER_STATE(word, owner) (((word) ^ WGI_KEEPER(owner, 0u, 0)) >> 8)

/* Written once, before the segment has a name. */
struct wgi_identity {
	char magic[8];
	uint32_t format;
	uint32_t type;
	int32_t initial;
	uint32_t reserved[3];
};

struct wgi_lock {
	wgi_u64 word;
	wgi_u64 reader_map;  /* mutex: bit (seat / 8) % 64 is set before that seat is read-locked */
	wgi_u64 map_version; /* mutex: odd while the map is being cleared, and new afterwards */
	wgi_u32 reader_scans; /* mutex: counts write locks that had to search for readers */
	uint8_t reserved1[36];
	wgi_i64 lease;     /* a tentative writer's: a monotonic time, or 0 until somebody waits */
	wgi_u64 tickets;   /* the last ticket given out */
	wgi_u32 queue_top; /* no waiter record from here up is in use */
	uint32_t reserved2;
	int64_t retired;
	uint8_t reserved3[32];
};

struct wgi_ledger {
	wgi_u64 failed;     /* failures ever; each is known by the total that it made */
	wgi_u64 last_death; /* the latest failure that was a death */
	wgi_u64 cleared;    /* failures up to this one are forgotten */
	wgi_u64 ended;      /* tasks that have left or died */
	wgi_u32 running;
	wgi_u32 recorded; /* posts to the mailbox that `failed` includes */
};

/* One change to the task table, stated so that applying it twice does no harm. */
struct wgi_journal {
	wgi_u64 step;
	wgi_u64 owner; /* the task's new owner, or 0 to free it */
	wgi_u32 task;
	wgi_u32 parity;
	struct wgi_ledger ledger;
};

struct wgi_failure {
	wgi_i32 pid;
	wgi_i32 status;
	wgi_u32 died;
	wgi_u32 tag; /* the reason; believed only if it matches the record */
	wgi_u64 label[WGI_LABEL_SIZE / 8];
};

/* A waiter in a queue. */
struct wgi_waiter_record {
	wgi_u64 owner;  /* 0 when free */
	wgi_u64 ticket; /* 0 when not in the queue */
	wgi_i64 since;  /* monotonic time: when it came, or when the waiter ahead left */
	wgi_u32 state;
	wgi_u32 runs_by; /* when it should next be running, in microseconds modulo 2^32 */
};

/* The counters of the queues for room and for failures. */
struct wgi_line {
	wgi_u64 tickets; /* the last ticket given out */
	uint64_t retired1;
	wgi_u32 top; /* no place from here up is in use */
	uint32_t retired2[2];
	uint8_t reserved[36];
};

/*
 * A seat's pid tag: the low bits of a serial << 2 | flags. It says nothing of an owner with another
 * serial, such as one whose release writes no tag.
 *
 *   OWN   the seat's pid and PID namespace are those of the owner's own process
 *   LENT  the owner has made a loan, and so can outlive that process
 */
#define WGI_PID_TAG_OWN          1u
#define WGI_PID_TAG_LENT         2u
#define WGI_PID_TAG_SERIAL_SHIFT 2

struct wgi_seat_record {
	wgi_u64 owner; /* 0 when never taken */
	wgi_u64 holds;
	wgi_u64 pid_namespace; /* its inode number, or 0 if unknown */
	wgi_i32 pid;           /* 0 until known, and only a hint unless the tag vouches for it */
	wgi_u32 pid_tag;
	struct wgi_waiter_record place; /* of any waiter for room or for a failure */
};

/* In a lock table, whose locks share one queue, the rest of a waiter record. */
struct wgi_table_waiter {
	int64_t retired;
	wgi_u32 key; /* 1 + the index of the lock that it waits for */
	uint32_t reserved;
};

struct wgi_task_record {
	wgi_u64 owner;   /* 0 when free */
	wgi_i64 started; /* monotonic time */
	union {
		wgi_u64 pid;        /* the low half of the owner's serial << 32 | pid */
		wgi_u64 slot_owner; /* semaphore: who has the slot of this index */
	};
	wgi_u32 watched; /* a sleeper watches this task alone, so its end must wake */
	wgi_u32 keeper;  /* of the seat with this index, and no part of the task */
	wgi_u64 label[WGI_LABEL_SIZE / 8];
};

/* In a semaphore, which has no lock to queue for: more about the seat with this index. */
struct wgi_transfer {
	wgi_u64 owner;   /* written by announce() in owner/seat.c */
	wgi_u32 permits; /* how many an intent with MANY moves */
	uint8_t reserved[20];
};

/* Three tables that grow together. The records of one entry are unrelated. */
struct wgi_entry {
	struct wgi_seat_record seat;
	union {
		struct wgi_waiter_record waiter;
		struct wgi_transfer transfer;
	};
	union {
		struct wgi_task_record task;
		struct wgi_table_waiter table_waiter;
	};
};

struct wgi_shared {
	/* Read by every call and seldom written. */
	struct wgi_identity identity;
	wgi_u32 removal;
	wgi_u32 capacity; /* entries that the file has room for */
	wgi_u32 seat_top; /* no seat from here up has been taken */
	wgi_u32 limit;
	uint8_t reserved1[80];

	wgi_i64 opened_at; /* seconds since the epoch */
	wgi_u64 serials;   /* the last serial given out */
	wgi_u32 seat_hint; /* where to start looking for a vacant seat */
	uint8_t reserved2[44];
	struct wgi_line line;

	wgi_u64 word; /* the group word, the semaphore word or the mutex's gate */
	int64_t retired1;
	wgi_u32 stamps; /* semaphore: the last stamp given out */
	uint32_t retired2;
	wgi_u32 first_starves; /* the room that the first waiter needs, once it starves */
	uint8_t reserved3[36];
	wgi_u64 barrier;
	uint8_t reserved6[56];

	struct wgi_lock lock; /* the mutex itself, or the guard of a group's table */

	struct wgi_journal journal;
	struct wgi_ledger ledger;
	wgi_u32 vacancy;
	uint32_t reserved4;
	wgi_u64 mailbox;         /* failures posted by callers that could not get a seat */
	wgi_u64 cancel;          /* the number of the latest cancel, once `failed` has reached it */
	wgi_u64 previous_cancel; /* the latest until then */
	wgi_u64 epoch;           /* advances before a caller that cannot reap judges a round */
	wgi_u64 ended_before;    /* a wait that began in an earlier epoch is over */
	int64_t retired3;
	wgi_u32 on_cancel; /* the supervisors' futexes, laid out like `vacancy` */
	wgi_u32 on_failure;
	struct wgi_failure posts[WGI_MAILBOX_RECORDS];
	uint8_t reserved5[56];

	wgi_u64 task_map[WGI_ENTRIES_MAX / 64]; /* a bit for each task record in use */
	struct wgi_failure failures[WGI_FAILURES_KEPT];
	struct wgi_entry entries[];
};

#define WGI_SIZE_FOR(entries) (sizeof(struct wgi_shared) + (entries) * sizeof(struct wgi_entry))

struct wgi_cell {
	wgi_u64 word;
	wgi_u32 place; /* 1 + its offset within 4,096 bytes, from first use */
	wgi_u32 spin;  /* how spinning has paid lately */
};

#define WGI_AT(type, field, offset) \
	_Static_assert(offsetof(struct type, field) == (offset), #type "." #field " has moved")
#define WGI_SIZED(type, size) _Static_assert(sizeof(struct type) == (size), #type " has changed")

WGI_AT(wgi_identity, format, 8);
WGI_AT(wgi_identity, type, 12);
WGI_AT(wgi_identity, initial, 16);
WGI_AT(wgi_lock, reader_map, 8);
WGI_AT(wgi_lock, map_version, 16);
WGI_AT(wgi_lock, reader_scans, 24);
WGI_AT(wgi_lock, lease, 64);
WGI_AT(wgi_lock, tickets, 72);
WGI_AT(wgi_lock, queue_top, 80);
WGI_AT(wgi_ledger, last_death, 8);
WGI_AT(wgi_ledger, cleared, 16);
WGI_AT(wgi_ledger, ended, 24);
WGI_AT(wgi_ledger, running, 32);
WGI_AT(wgi_ledger, recorded, 36);
WGI_AT(wgi_journal, owner, 8);
WGI_AT(wgi_journal, task, 16);
WGI_AT(wgi_journal, parity, 20);
WGI_AT(wgi_journal, ledger, 24);
WGI_AT(wgi_failure, status, 4);
WGI_AT(wgi_failure, died, 8);
WGI_AT(wgi_failure, tag, 12);
WGI_AT(wgi_failure, label, 16);
WGI_AT(wgi_seat_record, holds, 8);
WGI_AT(wgi_seat_record, pid_namespace, 16);
WGI_AT(wgi_seat_record, pid, 24);
WGI_AT(wgi_seat_record, pid_tag, 28);
WGI_AT(wgi_seat_record, place, 32);
WGI_AT(wgi_line, top, 16);
WGI_AT(wgi_waiter_record, ticket, 8);
WGI_AT(wgi_waiter_record, since, 16);
WGI_AT(wgi_waiter_record, state, 24);
WGI_AT(wgi_waiter_record, runs_by, 28);
WGI_AT(wgi_table_waiter, key, 8);
WGI_AT(wgi_transfer, permits, 8);
WGI_AT(wgi_task_record, started, 8);
WGI_AT(wgi_task_record, pid, 16);
WGI_AT(wgi_task_record, watched, 24);
WGI_AT(wgi_task_record, keeper, 28);
WGI_AT(wgi_task_record, label, 32);
WGI_AT(wgi_entry, waiter, 64);
WGI_AT(wgi_entry, task, 96);
WGI_AT(wgi_shared, removal, 32);
WGI_AT(wgi_shared, capacity, 36);
WGI_AT(wgi_shared, seat_top, 40);
WGI_AT(wgi_shared, limit, 44);
WGI_AT(wgi_shared, opened_at, 128);
WGI_AT(wgi_shared, serials, 136);
WGI_AT(wgi_shared, seat_hint, 144);
WGI_AT(wgi_shared, line, 192);
WGI_AT(wgi_shared, word, 256);
WGI_AT(wgi_shared, stamps, 272);
WGI_AT(wgi_shared, first_starves, 280);
WGI_AT(wgi_shared, barrier, 320);
WGI_AT(wgi_shared, lock, 384);
WGI_AT(wgi_shared, journal, 512);
WGI_AT(wgi_shared, ledger, 576);
WGI_AT(wgi_shared, vacancy, 616);
WGI_AT(wgi_shared, mailbox, 624);
WGI_AT(wgi_shared, cancel, 632);
WGI_AT(wgi_shared, previous_cancel, 640);
WGI_AT(wgi_shared, epoch, 648);
WGI_AT(wgi_shared, ended_before, 656);
WGI_AT(wgi_shared, on_cancel, 672);
WGI_AT(wgi_shared, on_failure, 676);
WGI_AT(wgi_shared, posts, 680);
WGI_AT(wgi_shared, task_map, 1024);
WGI_AT(wgi_shared, failures, 3072);
WGI_AT(wgi_shared, entries, 12288);
WGI_AT(wgi_cell, place, 8);
WGI_AT(wgi_cell, spin, 12);
WGI_SIZED(wgi_failure, 144);
WGI_SIZED(wgi_entry, 256);
WGI_SIZED(wgi_shared, 12288);
WGI_SIZED(wgi_cell, 16);

#endif
