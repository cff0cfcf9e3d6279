#ifndef FATAL_H
#define FATAL_H

#include <stdio.h>
#include <stdlib.h>

/* A benchmark that meets an error has no figure to give. */
#define FATAL(...) (fprintf(stderr, "bench: " __VA_ARGS__), fputc('\n', stderr), exit(EXIT_FAILURE))

#endif
