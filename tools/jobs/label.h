/* SPDX-License-Identifier: MIT */
/* What a job is called in reports, and at the start of its lines of output. */
#ifndef WGCTL_LABEL_H
#define WGCTL_LABEL_H

#include "base/request.h"

/* That of --label, or else the command line, which is put in the buffer. */
const char *job_label(const struct request *request, struct shortener *buffer);

/* The label, escaped so that it is one field of one line, and a tab. NULL without memory. */
char *make_tag(const char *label);

#endif
