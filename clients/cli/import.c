/* Sends a source's records in loads of bounded size, one request each, so that memory stays
 * constant and a slow source never holds a request open. */
#include "member.h"
#include "output.h"
#include "pretty.h"
#include "progress.h"
#include "request.h"
#include "source.h"

#include <inttypes.h>

enum {
    LOAD_BYTES = 1024 * 1024
};

/* What is waiting to go to one server. */
struct load {
    const struct remote *remote;
    struct buffer records;
    struct buffer lines; /* a size_t for each record: where it is in the source */
};

/* The server stores the records before a bad one, so their count says which that is. */
static void locate_refusal(const struct load *load, const struct source *source, uint64_t stored)
{
    struct span lines = checked(&load->lines);
    size_t line;
    if (stored < lines.size / sizeof line) {
        memcpy(&line, lines.data + stored * sizeof line, sizeof line);
        note("It stopped at line %zu of %s.", line, source->stream.input.name);
    }
}

static enum status send_load(struct load *load, const struct source *source, uint64_t *imported)
{
    struct request request = {
        .remote = load->remote, .method = "POST", .body = checked(&load->records)};
    request_path(&request, "/v1/import", NULL);
    enum status status = request_run(&request);
    uint64_t stored = 0;
    if (!member_number(request_object(&request), "imported", &stored)) {
        status = status != STATUS_OK ? status : request_refuse_reply(&request);
    } else if (status != STATUS_OK) {
        locate_refusal(load, source, stored);
    }
    *imported += stored;
    request_free(&request);
    buffer_clear(&load->records);
    buffer_clear(&load->lines);
    return status;
}

static enum status send_all(struct source *source, const struct remote *remote, uint64_t *imported)
{
    const struct input *input = &source->stream.input;
    struct progress progress = {.verb = "Importing", .total_bytes = input->size};
    struct load load = {.remote = remote};
    enum status status = STATUS_OK;
    for (struct span record; status == STATUS_OK && (record = source_next(source)).data != NULL;) {
        buffer_append_span(&load.records, record);
        buffer_append_byte(&load.records, '\n');
        buffer_append(&load.lines, &source->line, sizeof source->line);
        if (load.records.size >= LOAD_BYTES) {
            status = send_load(&load, source, imported);
            progress_update(&progress, *imported, input->taken);
        }
    }
    status = status != STATUS_OK ? status : source->stream.status;
    if (status == STATUS_OK) {
        status = send_load(&load, source, imported);
    }
    buffer_free(&load.records);
    buffer_free(&load.lines);
    return status;
}

/* Reads a file through first, so that one which is cut short or unclear changes nothing. */
static enum status check_all(struct source *source)
{
    const struct input *input = &source->stream.input;
    struct progress progress = {.verb = "Checking", .total_bytes = input->size};
    for (uint64_t keys = 1; source_next(source).data != NULL; keys++) {
        progress_update(&progress, keys, input->taken);
    }
    source_rewind(source);
    return source->stream.status;
}

static void show_result(const struct consul *consul, uint64_t imported)
{
    if (consul->folders > 0) {
        note("Left out %s empty folder%s, which walkkv does not need.",
             grouped(consul->folders).text, PLURAL(consul->folders));
    }
    if (consul->flagged > 0) {
        note("Dropped the flags of %s key%s; walkkv has none.", grouped(consul->flagged).text,
             PLURAL(consul->flagged));
    }
    struct buffer out = {0};
    if (output_is_terminal()) {
        buffer_printf(&out, "Imported %s key%s.\n", grouped(imported).text, PLURAL(imported));
    } else {
        buffer_printf(&out, "{\"imported\":%" PRIu64 "}\n", imported);
    }
    output_finish(&out);
}

enum status command_import(const struct invocation *invocation, const struct remote *remote)
{
    struct source source;
    uint64_t imported = 0;
    enum status status = source_open(&source, invocation);
    if (status == STATUS_OK && source.stream.input.regular) {
        status = check_all(&source);
    }
    if (status == STATUS_OK) {
        status = send_all(&source, remote, &imported);
    }
    progress_end();
    if (status == STATUS_OK) {
        show_result(&source.consul, imported);
    } else if (imported > 0) {
        note("Imported before that: %s key%s.", grouped(imported).text, PLURAL(imported));
    } else if (status == STATUS_FAILED && source.stream.status != STATUS_OK) {
        note("Nothing was imported.");
    }
    source_close(&source);
    return status;
}
