/* Temporary folders. All lie in one that main() removes, however the tests end. */
#ifndef FOLDER_H
#define FOLDER_H

#include <stdbool.h>
#include <stddef.h>

/* By value, so that nothing needs freeing: path_in(folder.text, "name").text. */
struct path {
    char text[512];
};

/* A new, empty folder. */
struct path folder_create(void);

void folder_remove(const char *folder);

struct path path_in(const char *folder, const char *name);

/* Writes the file `name`, making the folders in that name, and returns its path. */
struct path folder_write(const char *folder, const char *name, const void *bytes, size_t size);
struct path folder_write_text(const char *folder, const char *name, const char *text);

/* For main(). After a failure, the end of each server.log that is left is printed. */
bool folders_begin(void);
void folders_end(bool failed);

#endif
