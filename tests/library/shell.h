/* Runs outside programs, in a temporary folder. */
#ifndef SHELL_H
#define SHELL_H

/* A fixture that makes a folder the current one, and then removes it. */
void shell_enter_folder(void);
void shell_leave_folder(void);

/* Runs a shell command and checks its exit status. Returns what it printed on both streams, which
 * is valid until the next call. */
char *shell(int status, const char *format, ...) __attribute__((format(printf, 2, 3)));

#endif
