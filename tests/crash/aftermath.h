/* SPDX-License-Identifier: MIT */
/* What the survivors do after the blow, whatever the scenario. */
#ifndef CRASH_AFTERMATH_H
#define CRASH_AFTERMATH_H

#include "script.h"

/* Returns only if every promise was kept. */
void check_aftermath(const struct scenario *scenario);
/* The short form, which only brings every call to an end. */
void check_ending(void);

#endif
