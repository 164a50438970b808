/* Faults for the tests, loaded by LD_PRELOAD. It numbers the calls by which one rank changes files under a folder.
 *
 *   FAULT_FOLDER  the folder, as a real path
 *   FAULT_RANK    the rank; default 0
 *   FAULT_LOG     a file that gets a line for each call
 *   FAULT_AT      the call, counted from 0, before which the fault comes
 *   FAULT_SIGNAL  the signal that the rank then gets; without one, the disk is full from then on
 *   FAULT_DELAY   microseconds until that signal
 *   FAULT_TIMES   how often that signal is sent; default 1
 *   FAULT_REMOVE  instead of those, this file is removed
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
enum { BLOCK = 4096, EXTENTS = 1 << 16 };

static long calls;
static int full;
/* The blocks that this process has written or reserved: a full disk still takes writes to them. */
static struct { ino_t file; off_t first, last; } extents[EXTENTS];
static int extent_count;

static long setting(const char *name, long otherwise) {
    const char *text = getenv(name);
    return text ? atol(text) : otherwise;
}

static void send_signal(int signal, long delay) {
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = signal};
    struct itimerspec when = {.it_value = {delay / 1000000, delay % 1000000 * 1000}};
    timer_t timer;
    if (delay == 0) {
        raise(signal);
    } else if (timer_create(CLOCK_MONOTONIC, &event, &timer) || timer_settime(timer, 0, &when, NULL)) {
        abort();
    }
}

/* Counts a call, and returns whether it is within the folder. */
static int on_path(const char *call, const char *path) {
    const char *folder = getenv("FAULT_FOLDER"), *log = getenv("FAULT_LOG");
    if (!folder || strncmp(path, folder, strlen(folder)) || !strchr("/", path[strlen(folder)])) return 0;
    if (setting("OMPI_COMM_WORLD_RANK", setting("PMI_RANK", 0)) != setting("FAULT_RANK", 0)) return 1;
    if (log) {
        FILE *file = fopen(log, "a");
        fprintf(file, "%s %s\n", call, path[strlen(folder)] ? path + strlen(folder) + 1 : ".");
        fclose(file);
    }
    if (calls++ == setting("FAULT_AT", -1)) {
        int signal = setting("FAULT_SIGNAL", 0);
        const char *removed = getenv("FAULT_REMOVE");
        full = !signal && !removed;
        if (removed && REAL(unlink)(removed)) abort();
        for (long left = signal ? setting("FAULT_TIMES", 1) : 0; left > 0; left--) {
            send_signal(signal, setting("FAULT_DELAY", 0));
        }
    }
    return 1;
}

static int on_file(const char *call, int descriptor) {
    char link[32], path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", descriptor);
    return readlink(link, path, sizeof path - 1) > 0 && on_path(call, path);
}

/* Counts a call that needs disk space, and returns whether there is none for it. Offset -1 is the file's position. */
static int no_room(const char *call, int descriptor, off_t offset, off_t length) {
    struct stat file;
    if (!on_file(call, descriptor) || fstat(descriptor, &file) || length == 0) return 0;
    if (offset < 0) offset = lseek(descriptor, 0, SEEK_CUR);
    off_t first = offset / BLOCK, last = (offset + length - 1) / BLOCK;
    if (!full && extent_count < EXTENTS) {
        extents[extent_count].file = file.st_ino;
        extents[extent_count].first = first;
        extents[extent_count++].last = last;
    }
    for (off_t block = first; full && block <= last; block++) {
        int held = 0;
        for (int i = 0; i < extent_count && file.st_blocks > 0; i++) {
            held |= extents[i].file == file.st_ino && extents[i].first <= block && block <= extents[i].last;
        }
        if (!held) return errno = ENOSPC;
    }
    return 0;
}

ssize_t write(int file, const void *bytes, size_t count) {
    return no_room("write", file, -1, count) ? -1 : REAL(write)(file, bytes, count);
}

ssize_t pwrite64(int file, const void *bytes, size_t count, off_t offset) {
    return no_room("write", file, offset, count) ? -1 : REAL(pwrite64)(file, bytes, count, offset);
}

ssize_t pwrite(int file, const void *bytes, size_t count, off_t offset) { return pwrite64(file, bytes, count, offset); }

ssize_t pwritev(int file, const struct iovec *parts, int count, off_t offset) {
    off_t length = 0;
    for (int i = 0; i < count; i++) length += parts[i].iov_len;
    return no_room("write", file, offset, length) ? -1 : REAL(pwritev)(file, parts, count, offset);
}

int fallocate(int file, int mode, off_t offset, off_t length) {
    return no_room("reserve", file, offset, length) ? -1 : REAL(fallocate)(file, mode, offset, length);
}

int ftruncate64(int file, off_t length) {
    on_file("truncate", file);
    return REAL(ftruncate64)(file, length);
}

int ftruncate(int file, off_t length) { return ftruncate64(file, length); }

/* No test cuts the power, so none need wait for the disk. */
int fsync(int file) { return on_file("sync", file) ? 0 : REAL(fsync)(file); }

int rename(const char *from, const char *to) {
    on_path("rename", to);
    return REAL(rename)(from, to);
}

int unlink(const char *path) {
    if (access(path, F_OK) == 0) on_path("remove", path);
    return REAL(unlink)(path);
}
