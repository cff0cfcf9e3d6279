/* JSON Merge Patch (RFC 7396), on text. */
#ifndef MERGE_PATCH_H
#define MERGE_PATCH_H

#include "buffer.h"

/* Appends `target` as patched by `patch`; both are valid JSON within JSON_DEPTH_LIMIT. Members
 * that the patch does not touch keep their tokens and order, and new ones follow them. Time is
 * linear in the input, however it nests. Lack of memory shows as out->failed. */
void merge_patch(struct buffer *out, struct span target, struct span patch);

#endif
