#include "text_file.h"

#include "encoding.h"

#include <errno.h>
#include <stdio.h>

const char *text_file_read(const char *path, size_t limit, struct buffer *text)
{
    FILE *file = fopen(path, "rbe");
    if (file == NULL) {
        return strerror(errno);
    }
    struct decoder decoder = {.encoding = ENCODING_UTF8};
    const char *fault = NULL;
    while (fault == NULL && !feof(file)) {
        char bytes[4096];
        size_t size = fread(bytes, 1, sizeof bytes, file);
        fault = ferror(file) ? strerror(errno)
                             : decoder_feed(&decoder, (struct span){bytes, size}, feof(file), text);
        if (fault == NULL && (text->failed || text->size > limit)) {
            fault = strerror(text->failed ? ENOMEM : EFBIG);
        }
    }
    fclose(file);
    return fault;
}
