/* Large blocks, straight from Linux. They grow without a copy, and shrink without moving, which
 * realloc does not promise. Elsewhere PDCI_MAPS is 0, and these do nothing. */
#ifndef PDCI_PAGES_H
#define PDCI_PAGES_H

#include <stddef.h>

#define PDCI_HUGE_PAGE ((size_t)1 << 21)

#ifdef __linux__
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>
#define PDCI_MAPS 1

/* Linux puts whole huge pages on their boundaries, and can then move them without splitting any. */
static inline size_t pdci_mapped_size(size_t size) {
    size_t page = size < 16 * PDCI_HUGE_PAGE ? (size_t)sysconf(_SC_PAGESIZE) : PDCI_HUGE_PAGE;
    return (size + page - 1) / page * page;
}

/* A new block if `block` is NULL. Returns NULL on failure. */
static inline char *pdci_map(char *block, size_t old_size, size_t size) {
    void *mapped =
        block ? mremap(block, old_size, size, MREMAP_MAYMOVE)
              : mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED) return NULL;
#ifdef MADV_HUGEPAGE
    madvise(mapped, size, MADV_HUGEPAGE); /* searches jump about, and gain from fewer TLB misses */
#endif
    return (char *)mapped;
}

/* A new block that starts with a file's pages. Each is shared until it is written to. */
static inline char *pdci_map_over(int descriptor, size_t offset, size_t file_size, size_t size) {
    int access = PROT_READ | PROT_WRITE;
    void *block = mmap(NULL, size, access, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (block == MAP_FAILED) return NULL;
    if (mmap(block, file_size, access, MAP_PRIVATE | MAP_FIXED, descriptor, offset) == MAP_FAILED) {
        munmap(block, size);
        return NULL;
    }
#ifdef MADV_HUGEPAGE
    madvise(block, file_size, MADV_HUGEPAGE);
#endif
    return (char *)block;
}

static inline void pdci_unmap(char *start, size_t size) { munmap(start, size); }

/* These two run before each query. Python's fstat and pread would take five times as long, and let
 * go of the GIL. A stamp changes with the file's size or its time of modification. */
static inline long long pdci_stamp(int descriptor) {
    struct stat status;
    if (fstat(descriptor, &status)) return -1;
    return status.st_mtim.tv_sec * 1000000000LL + status.st_mtim.tv_nsec + status.st_size;
}

/* At most 8 bytes. */
static inline int pdci_holds(int descriptor, size_t end, const char *bytes, ssize_t size) {
    char found[8];
    return pread(descriptor, found, size, end - size) == size && !memcmp(found, bytes, size);
}

#else
#define PDCI_MAPS 0
#define pdci_mapped_size(size) (size)
#define pdci_map(...) NULL
#define pdci_map_over(...) NULL
#define pdci_unmap(...) (void)0
#define pdci_stamp(...) 0
#define pdci_holds(...) 1
#endif

#endif
