/* SPDX-License-Identifier: MIT */
/* The user's choice of back end. */
#ifndef WGI_CHOICE_H
#define WGI_CHOICE_H

enum wgi_choice { WGI_AUTO, WGI_ONLY_FUTEX, WGI_ONLY_IO_URING };

/* Reads WG_BACKEND. */
int wgi_backend_choice(enum wgi_choice *choice);

#endif
