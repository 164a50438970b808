/* A cluster's habits for the tests, loaded by LD_PRELOAD. Each is switched on by its variable.
 *
 *   SITE_NO_LOCKS      a folder within which every lock fails, as on Lustre without flock
 *   SITE_NFS           the file system says that it is NFS
 *   SITE_STALE_NAMES   a folder; rank 1 keeps opening the file that a name within it first led to, as an NFS client may
 *   SITE_TERM_IN_METIS rank 0 is sent SIGTERM just after METIS has put in its own handler, and waits so many ms
 *   SITE_TOPOLOGY      a folder that stands in for /sys/devices/system/cpu
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/vfs.h>
#include <unistd.h>

#define REAL(name) ((__typeof__(&name))dlsym(RTLD_NEXT, #name))
enum { NFS_MAGIC = 0x6969, MOST_NAMES = 256 };

static int is_within(const char *variable, const char *path) {
    const char *folder = getenv(variable);
    return folder && !strncmp(path, folder, strlen(folder));
}

/* -1 in the launcher, which loads this too. */
static int rank(void) { return atoi(getenv("OMPI_COMM_WORLD_RANK") ?: getenv("PMI_RANK") ?: "-1"); }

static int has_no_locks(int file) {
    char link[32], path[4096] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    return readlink(link, path, sizeof path - 1) > 0 && is_within("SITE_NO_LOCKS", path) && (errno = ENOSYS);
}

int flock(int file, int operation) { return has_no_locks(file) ? -1 : REAL(flock)(file, operation); }

int fcntl(int file, int command, ...) {
    va_list rest;
    va_start(rest, command);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    int locks = command == F_SETLK || command == F_SETLKW || command == F_GETLK;
    return locks && has_no_locks(file) ? -1 : REAL(fcntl)(file, command, argument);
}
int fcntl64(int, int, ...) __attribute__((alias("fcntl")));

int statfs(const char *path, struct statfs *facts) {
    int outcome = REAL(statfs)(path, facts);
    if (getenv("SITE_NFS")) facts->f_type = NFS_MAGIC;
    return outcome;
}

/* A descriptor of the file that this name led to at first, or -1 if it has led to none yet. */
static int remembered(const char *path) {
    static struct { char *name; int file; } names[MOST_NAMES];
    static int count;
    for (int i = 0; i < count; i++) {
        if (!strcmp(names[i].name, path)) return names[i].file;
    }
    int file = REAL(open)(path, O_RDONLY);
    if (file >= 0 && count < MOST_NAMES) names[count].name = strdup(path), names[count++].file = file;
    return file;
}

int open(const char *path, int flags, ...) {
    va_list rest;
    va_start(rest, flags);
    int mode = va_arg(rest, int), file;
    va_end(rest);
    const char *cpu = "/sys/devices/system/cpu";
    char other[4096];
    if (getenv("SITE_TOPOLOGY") && !strncmp(path, cpu, strlen(cpu)) && strstr(path, "thread_siblings_list")) {
        snprintf(other, sizeof other, "%s%s", getenv("SITE_TOPOLOGY"), path + strlen(cpu));
        path = other;
    } else if (is_within("SITE_STALE_NAMES", path) && rank() == 1 && (file = remembered(path)) >= 0) {
        snprintf(other, sizeof other, "/proc/self/fd/%d", file);
        path = other;
    }
    return REAL(open)(path, flags, mode);
}
int open64(const char *, int, ...) __attribute__((alias("open")));

/* METIS calls one of these two, by how it was compiled. Its first call for SIGTERM puts in its handler. */
static sighandler_t after_handler(int number, sighandler_t earlier) {
    static int is_sent;
    if (number == SIGTERM && getenv("SITE_TERM_IN_METIS") && rank() == 0 && !is_sent++) {
        kill(getpid(), SIGTERM);
        usleep(1000 * atoi(getenv("SITE_TERM_IN_METIS")));
    }
    return earlier;
}

sighandler_t signal(int number, sighandler_t handler) { return after_handler(number, REAL(signal)(number, handler)); }

sighandler_t __sysv_signal(int number, sighandler_t handler) {
    return after_handler(number, REAL(__sysv_signal)(number, handler));
}
