/* The process_ metrics that every Prometheus client has. One that cannot be read is left out. */
#ifndef PROCESS_H
#define PROCESS_H

#include "report.h"

void report_process(struct report *report, int64_t start_time);

#endif
