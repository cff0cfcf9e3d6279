#include "commands.h"

const struct command COMMANDS[] = {
    {
        .name = "health",
        .synopsis = "",
        .anonymous = true,
        .run = command_health,
        .summary = "Check that the server is ready",
        .description = "Exits 0 only if /readyz answers 200. Sends no token, and waits 3 seconds\n"
                       "unless --timeout says otherwise.\n",
        .examples = "  until walkkv health; do sleep 1; done\n",
    },
};

const size_t COMMAND_COUNT = COUNT_OF(COMMANDS);
