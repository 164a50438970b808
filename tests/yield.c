/* Makes a rank of MPICH give up its core while it waits, loaded by LD_PRELOAD. Debian's MPICH has no setting for that,
 * and the tests start many more ranks than there are cores. It waits by calling this function of UCX in a loop.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sched.h>

unsigned ucp_worker_progress(void *worker) {
    static unsigned (*progress)(void *);
    if (!progress) progress = dlsym(RTLD_NEXT, "ucp_worker_progress");
    unsigned events = progress(worker);
    if (!events) sched_yield();
    return events;
}
