/* Copies an export line by line. Its trailer is held back until all before it proves whole. */
#include "commands.h"
#include "member.h"
#include "output.h"
#include "pretty.h"
#include "progress.h"
#include "request.h"
#include "units.h"
#include "whole_file.h"

#include <unistd.h>

enum {
    WRITE_BYTES = 128 * 1024
};

struct copy {
    struct whole_file *file; /* NULL for standard output */
    struct progress progress;
    struct buffer unwritten;
    struct buffer trailer;
    bool has_header;
    uint64_t keys;
    uint64_t bytes;
    enum status status; /* of writing */
};

static bool flush(struct copy *copy)
{
    if (copy->file != NULL) {
        copy->status = whole_file_write(copy->file, checked(&copy->unwritten));
    } else {
        output_write(checked(&copy->unwritten));
    }
    buffer_clear(&copy->unwritten);
    return copy->status == STATUS_OK;
}

static bool write_line(struct copy *copy, struct span line)
{
    copy->bytes += line.size;
    if (copy->file == NULL && output_is_terminal()) {
        pretty_show(line, LAYOUT_ONE_LINE);
        return true;
    }
    progress_update(&copy->progress, copy->keys, copy->bytes);
    buffer_append_span(&copy->unwritten, line);
    return copy->unwritten.size < WRITE_BYTES || flush(copy);
}

static bool on_line(void *context, struct span line)
{
    struct copy *copy = context;
    if (copy->trailer.size > 0) {
        return false;
    }
    if (!copy->has_header) {
        copy->has_header = member_find(valid_json(line), "walkkv_export").data != NULL;
        return copy->has_header && write_line(copy, line);
    }
    if (span_starts_with(line, SPAN("{\"walkkv_end\":"))) {
        buffer_append_span(&copy->trailer, line);
        return true;
    }
    copy->keys++;
    return write_line(copy, line);
}

static enum status judge(const struct copy *copy, const struct request *request)
{
    if (copy->status != STATUS_OK) {
        return copy->status;
    }
    if (request->result == CURLE_WRITE_ERROR) {
        return request_refuse_reply(request);
    }
    enum status status = request_report(request);
    uint64_t count;
    if (status == STATUS_OK &&
        (!member_number(valid_json(checked(&copy->trailer)), "count", &count) ||
         count != copy->keys || request->reply.size > 0)) {
        return fail(STATUS_FAILED, "The export does not end with a trailer that fits it.");
    }
    return status;
}

static enum status download(struct copy *copy, const struct remote *remote, const char *prefix)
{
    struct request request = {
        .remote = remote, .method = "GET", .on_line = on_line, .context = copy};
    request_path(&request, "/v1/export", NULL);
    request_parameter(&request, "prefix", prefix);
    request_wait(&request);
    enum status status = judge(copy, &request);
    request_free(&request);
    if (status == STATUS_OK && (!write_line(copy, checked(&copy->trailer)) || !flush(copy))) {
        status = copy->status;
    }
    return status;
}

static enum status download_to_file(struct copy *copy, const struct remote *remote,
                                    const char *prefix, const char *name)
{
    struct whole_file file;
    enum status status = whole_file_open(&file, name);
    copy->file = &file;
    if (status == STATUS_OK) {
        status = download(copy, remote, prefix);
    }
    if (status == STATUS_OK) {
        status = whole_file_publish(&file);
    }
    copy->file = NULL;
    whole_file_close(&file);
    return status;
}

enum status command_export(const struct invocation *invocation, const struct remote *remote)
{
    const char *name = invocation->options[OPTION_OUTPUT];
    struct copy copy = {.progress.verb = "Exporting"};
    /* Not an operand: `export backup.ndjson` would succeed, with no keys and no file. */
    const char *prefix = invocation->options[OPTION_PREFIX];
    enum status status = name != NULL && strcmp(name, "-") != 0
                             ? download_to_file(&copy, remote, prefix, name)
                             : download(&copy, remote, prefix);
    progress_end();
    if (status == STATUS_OK && isatty(STDERR_FILENO)) {
        note("Exported %s key%s, %s.", grouped(copy.keys).text, PLURAL(copy.keys),
             units_size(copy.bytes).text);
    } else if (status != STATUS_OK && copy.has_header) {
        note("The export is incomplete%s.", name != NULL ? ", and was not kept" : "");
    }
    buffer_free(&copy.unwritten);
    buffer_free(&copy.trailer);
    return status;
}
