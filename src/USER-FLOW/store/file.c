#include "store/file.h"

#include "store/hdf5_layout.h"
#include "store/replace.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool agree_on_write(const char *path, bool ok, const flow_error *cause,
                           const flow_ranks *ranks, flow_error *error)
{
  if (!ok) flow_error_set(error, "cannot write %.300s: %s", path, cause->message);
  return flow_ranks_agree(ranks, ok, error);
}

bool flow_file_write(const char *path, const char *content, const flow_archive *archive,
                     const flow_ranks *ranks, flow_error *error)
{
  flow_error cause;
  bool ok = true;
  if (ranks->rank == 0) {
    size_t size = 0;
    void *bytes = flow_hdf5_encode(archive, content, &size, &cause);
    ok = bytes && flow_replace_file(path, bytes, size, &cause);
    free(bytes);
  }
  return agree_on_write(path, ok, &cause, ranks, error);
}

bool flow_file_check_writable(const char *path, const flow_ranks *ranks, flow_error *error)
{
  flow_error cause;
  return agree_on_write(path, ranks->rank != 0 || flow_replace_rehearse(path, &cause), &cause,
                        ranks, error);
}

bool flow_file_exists(const char *path, const flow_ranks *ranks)
{
  bool exists = ranks->rank == 0 && access(path, F_OK) == 0;
  ranks->broadcast(ranks->context, &exists, sizeof exists, 0);
  return exists;
}

static bool read_alone(const char *path, const char *content, flow_archive *archive,
                       flow_error *error)
{
  struct stat status;
  if (stat(path, &status) != 0 || access(path, R_OK) != 0)
    return FLOW_FAIL(error, "cannot open %.300s: %s. Check the name and the directory", path,
                     strerror(errno));
  if (!S_ISREG(status.st_mode))
    return FLOW_FAIL(error, "cannot open %.300s: it is not a regular file. Check the name", path);
  flow_error cause;
  return flow_hdf5_decode(path, (size_t)status.st_size, content, archive, &cause) ||
         FLOW_FAIL(error, "%.300s %s", path, cause.message);
}

// In a message each entry is one of these, then its data.
typedef struct {
  char name[FLOW_NAME_SIZE];
  flow_type type;
  flow_shape shape;
} entry_header;

static void pack(const flow_archive *archive, char *message)
{
  for (size_t i = 0; i < flow_archive_count(archive); i++) {
    const flow_entry *entry = flow_archive_at(archive, i);
    entry_header header = {.type = entry->type, .shape = entry->shape};
    (void)snprintf(header.name, sizeof header.name, "%s", entry->name);
    memcpy(message, &header, sizeof header);
    memcpy(message + sizeof header, entry->data, flow_entry_bytes(entry));
    message += sizeof header + flow_entry_bytes(entry);
  }
}

static bool unpack(const char *message, size_t size, flow_archive *archive, flow_error *error)
{
  for (size_t at = 0; at < size;) {
    entry_header header;
    memcpy(&header, message + at, sizeof header);
    const flow_entry entry = {header.name, header.type, header.shape, message + at + sizeof header};
    flow_archive_put(archive, entry);
    at += sizeof header + flow_entry_bytes(&entry);
  }
  return flow_archive_complete(archive) ||
         FLOW_FAIL(error, "the file does not fit in memory. Use fewer ranks on each node");
}

static bool share(flow_archive *archive, const flow_ranks *ranks, flow_error *error)
{
  size_t size = 0;
  for (size_t i = 0; i < flow_archive_count(archive); i++)
    size += sizeof(entry_header) + flow_entry_bytes(flow_archive_at(archive, i));
  ranks->broadcast(ranks->context, &size, sizeof size, 0);
  char *message = flow_alloc(size, 1, error);
  bool ok = flow_ranks_agree(ranks, message, error) && message;
  if (ok) {
    pack(archive, message);
    ranks->broadcast(ranks->context, message, size, 0);
    ok = flow_ranks_agree(ranks, ranks->rank == 0 || unpack(message, size, archive, error), error);
  }
  free(message);
  return ok;
}

flow_archive *flow_file_read(const char *path, const char *content, const flow_ranks *ranks,
                             flow_error *error)
{
  flow_archive *archive = flow_archive_alloc(error);
  const bool ok = archive && (ranks->rank != 0 || read_alone(path, content, archive, error));
  if (flow_ranks_agree(ranks, ok, error) && (ranks->size == 1 || share(archive, ranks, error)))
    return archive;
  flow_archive_free(archive);
  return NULL;
}
