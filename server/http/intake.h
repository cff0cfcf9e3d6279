/* Bytes to requests: the half of a session that drives llhttp. */
#ifndef INTAKE_H
#define INTAKE_H

#include "session.h"

void intake_callbacks(llhttp_settings_t *callbacks);

/* Parses `input` as far as the end of a head or of a message. */
void intake_feed(struct session *session, struct span *input);

#endif
