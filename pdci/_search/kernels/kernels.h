/* The inner loops, as one table of functions for each instruction set.
 *
 * An instruction set's file defines a few vector operations and then includes table.h, which
 * writes every loop in terms of them. docs/exactness.md derives the allowances used here. */
#ifndef PDCI_KERNELS_H
#define PDCI_KERNELS_H

#include <stddef.h>
#include <stdint.h>

/* What may be tried. setup.py leaves out a kernel that the compiler then fails on. */
#if defined(__x86_64__) || (defined(_M_X64) && !defined(_M_ARM64EC))
#define PDCI_HAS_AVX2 1
#ifdef __GNUC__
#define PDCI_HAS_AVX512 1
#endif
#elif defined(__GNUC__) && defined(__aarch64__)
#define PDCI_HAS_NEON 1
#endif

#ifdef __GNUC__
/* Without the empty statement, GCC deletes the calls of a function that only prefetches. */
#define pdci_prefetch(address)       \
    do {                             \
        __builtin_prefetch(address); \
        __asm__ volatile("");        \
    } while (0)
#define PDCI_INLINE static inline __attribute__((always_inline))
#elif defined(_MSC_VER) && defined(PDCI_HAS_AVX2)
#include <intrin.h>
#define pdci_prefetch(address) _mm_prefetch((const char *)(address), _MM_HINT_T0)
#define PDCI_INLINE static __forceinline
#else
#define pdci_prefetch(address) ((void)(address))
#define PDCI_INLINE static inline
#endif

#ifdef __GNUC__
#define bit_count(mask) ((size_t)__builtin_popcountll(mask))
#define lowest_bit(mask) ((size_t)__builtin_ctzll(mask))
#else
static inline size_t bit_count(uint64_t mask) {
    size_t count = 0;
    for (; mask; mask &= mask - 1) count++;
    return count;
}
#define lowest_bit(mask) bit_count(((mask) & (0 - (mask))) - 1)
#endif

enum { PDCI_UINT8, PDCI_FLOAT16, PDCI_FLOAT32, PDCI_FLOAT64, PDCI_INT8 };
enum { PDCI_DIFFERENCE, PDCI_SCALED_DIFFERENCE, PDCI_PRODUCT, PDCI_SQUARE };

enum {
    PDCI_SCAN_BLOCK = 64,    /* points in a block of the scan's codes */
    PDCI_PANEL = 32,         /* points in a panel of a batch's codes */
    PDCI_QUERY_PANEL = 12,   /* queries in one */
    PDCI_PANEL_POINTS = 1024, /* points that are coded at once */
    PDCI_HEAD = 32,          /* directions of rung 0 */
    PDCI_FRONT_QUADS = 4,    /* of those, in fours, that a leaf's front repeats */
    PDCI_RUNG = 56,          /* directions of each later rung */
    PDCI_BLOCK = 16,         /* points in a block of a leaf */
    PDCI_MAX_LEAF = 512,     /* points in a leaf */
    PDCI_TILE_WORDS = 20,    /* for each point of a tile */
    PDCI_FANOUT = 16,        /* children of a node */
    PDCI_CHUNK = 24,         /* points that are projected together */
    PDCI_SUM_DEPTH = 37,     /* roundings that one term of a projection can meet */
    PDCI_STEP_MASK = 0xfff,  /* the bits of a link code's word that hold its step */
    PDCI_CODE_LINES = 16,    /* cache lines in the longest link code */
    PDCI_CODES_AHEAD = 32,   /* link codes between a prefetch and its use */
    PDCI_GROUP_BLOCK = 32,   /* points in a block of a group's tile */
    PDCI_GROUP_LIMIT = 1024, /* points in a tile; a power of two */
    PDCI_GROUP_CLASSES = 48, /* ranks that a member's nearest are chosen from */
    PDCI_GROUP_ROWS = 4      /* points that meet a tile together */
};

#define PDCI_LEAST_STEP 0x35800000u /* the bits of 2^-20; a link code's step is added to them */
#define PDCI_CLAMP 1099511627776.0 /* 2^40: squares of such coordinates fit a float */
#define PDCI_LEAST_ROUGH 0x1p-60f /* between these squared lengths, float32 sums neither */
#define PDCI_MOST_ROUGH 0x1p60f   /* overflow nor lose anything that matters to underflow */
#define PDCI_SHRINK 0.99951171875f /* 1 - 2^-11: pays for the query's codes and for float sums */
#define PDCI_LENGTH_GROWTH 2.004f /* 2, and room for the rounding of the term that it scales */
#define PDCI_RESIDUAL_SHRINK 0.9921875f /* 1 - 2^-7: undoes rounding a residual up to 16 bits */

/* A leaf's header. Its blocks follow, and then one handle a point. A block is `quads` rows of
 * 16 points x 4 codes, a row of bases and a row of residuals. Direction 4 * quad + byte has its
 * origin at [8 * byte + quad], so that a query packs without shuffles.
 *
 * A *front* may come last: for each block, its first quads again and a row of their bases. */
typedef struct {
    float origin[PDCI_HEAD];
    float step, error, reach; /* the longest that a point's error, and its coded offset, can be */
    uint32_t count, parent;
    uint32_t padding[11]; /* older files hold a count in the first word */
} pdci_leaf;

/* One point at one later rung: a cache line. */
typedef struct {
    uint8_t codes[PDCI_RUNG];
    uint32_t residual_and_step;  /* the upper halves of two floats */
    uint32_t base_and_error; /* a float whose lowest byte is the error, in 64ths of a step */
} pdci_line;

/* The boxes of a node's children. Coordinate 0 is the residual; the directions follow. */
typedef struct {
    uint32_t count, level, parent;
    uint32_t padding[13];
    uint32_t child[PDCI_FANOUT];
    float norm_term[PDCI_FANOUT];
    float box[PDCI_HEAD + 1][2][PDCI_FANOUT];
} pdci_node;

/* An interval around the length of the query that the rungs so far leave out. */
typedef struct {
    float low, high;
} pdci_residual;

typedef struct {
    float z[PDCI_HEAD];
    float shuffled[PDCI_HEAD]; /* z, in the order of a leaf's origin */
    pdci_residual residual;
    uint32_t directions, quads, capacity, has_front;
} pdci_head_query;

typedef struct {
    int32_t first[16], second[16]; /* 15-bit codes, packed as the instruction set likes them */
    int32_t offset;
    float step, base, length;
    pdci_residual residual;
} pdci_rung_query;

/* The same with one byte a code, for sweeps. */
typedef struct {
    uint8_t codes[PDCI_RUNG];
    float step, share, base, length;
} pdci_coarse_query;

/* Parallel arrays, each with room for 16 entries past the last. */
typedef struct {
    uint32_t *handle;
    float *partial; /* the bound from the directions so far, without the residuals' term */
    float *residual;
    size_t count;
} pdci_survivors;

/* A link code is whole cache lines: a word, a head of int16 coordinates that ends at `head_bytes`
 * (0, 32 or 64), and a tail of coordinates of 1, 2 or 4 bits. The word is a float, the code's part
 * of a squared distance, whose lowest bits are the tail's step. A *plane* is the coordinates that
 * sit at one place in every byte. A query has a weight for each byte of the code in each plane. */
typedef struct {
    int8_t weights[8 * 64 * PDCI_CODE_LINES];
    int16_t head[32], is_head[32]; /* laid out like a code's first line, with zeros elsewhere */
    uint32_t lines, head_bytes, bits;
    float head_weight, step, offset, base;
} pdci_code_query;

/* Link codes laid out for all-pairs distances. A point is `quads` words of four coordinates,
 * `head_pairs` words of its head, its part of a squared distance, half its step, and the weight of
 * its distances. `rows` has
 * points one after another, with signed coordinates and one more word, their sum times the largest
 * code; `tile` has blocks of PDCI_GROUP_BLOCK points, word by word. */
typedef struct {
    const uint32_t *rows, *tile;
    uint32_t quads, head_pairs;
    float head_weight;
} pdci_group;

typedef struct {
    const char *name;
    float product_nanoseconds; /* for each product of two codes in bound_panels */

    /* The ordered float64 sum of one kind of term, for each row. */
    void (*sums)(int term, int type, const void *const *rows, const double *scales, size_t count,
                 const double *query, size_t dim, double *out);
    void (*widen)(int type, const void *row, size_t dim, double scale, double *out);
    /* From float32 sums, a lower bound for each row: on |p|^2 - 2 p.q for a difference, on -p.q for
     * a product, and else about -p.q / |p|. `count` is a multiple of 16, and `dim` at least 16. */
    void (*bound_rows)(int term, const void *const *rows, size_t count, const float *query,
                       size_t dim, float slack, float *bounds);

    /* Round x times `scale` to 16-bit codes, two to a word. */
    void (*code_pairs)(const float *x, size_t pairs, float scale, uint32_t *words);
    /* A panel of queries has each one's words and then its step. A panel of points has a row for
     * each word, a row of steps and a row of bases. A bound is the codes' product times both steps,
     * plus the base. One query's bounds start PDCI_PANEL_POINTS after the last one's. */
    void (*bound_panels)(const uint32_t *queries, const uint32_t *points, size_t pairs,
                         float *bounds);
    /* The places of the values above `low` and at most `high`. It may read 15 more. */
    size_t (*list_between)(const float *values, size_t count, float low, float high,
                           uint32_t *places);

    /* For each point of `blocks` blocks, its largest code gap to the query. */
    void (*largest_gaps)(const uint8_t *codes, size_t blocks, const uint8_t *query, size_t m,
                         uint8_t *gaps);
    size_t (*count_at_most)(const uint8_t *gaps, size_t count, uint8_t most);
    size_t (*find_between)(const uint8_t *gaps, size_t count, uint8_t least, uint8_t most,
                           uint32_t *found);

    /* x = clamp((v - centre) * scale); returns its squared length. */
    double (*centre)(const double *v, const double *centre, double scale, size_t dim, float *x);
    /* z = x times basis transposed, for at most PDCI_CHUNK points. `stride` is a multiple of 16
     * and `directions` of 4. */
    void (*project)(const float *x, size_t points, const float *basis, size_t directions,
                    size_t stride, float *z, size_t z_stride);

    /* For each child, the squared distance to its box and to its box's middle. */
    void (*box_bounds)(const pdci_node *node, const pdci_head_query *query, float *bounds,
                       float *middles);
    /* For each child, the largest product that a point in its box can have with the query, and a
     * guess at the largest that one has. */
    void (*box_products)(const pdci_node *node, const pdci_head_query *query, float *largest,
                         float *guesses);
    /* Rung 0: append the leaf's survivors, and prefetch the leaf that comes next. A poor guess
     * at how many are `expected` costs only time. */
    void (*scan_leaf)(const pdci_leaf *leaf, const pdci_leaf *next, const pdci_head_query *query,
                      float limit, size_t expected, pdci_survivors *survivors);
    void (*pack_rung)(const float *z, pdci_rung_query *query);
    /* A later rung: keep the survivors that pass it too. */
    void (*climb)(const pdci_line *lines, const pdci_rung_query *query, float limit,
                  pdci_survivors *survivors);

    /* Sweeps keep a partial bound for each point of a leaf, with room for a multiple of 64.
     * sweep_head and sweep_rung return about how many are within the limit. */
    size_t (*sweep_head)(const pdci_leaf *leaf, const pdci_head_query *query, float limit,
                         float *partials);
    void (*pack_coarse)(const float *z, pdci_coarse_query *query);
    void (*make_tile)(const pdci_line *lines, const uint32_t *handles, size_t count,
                      uint32_t *tile);
    size_t (*sweep_rung)(const uint32_t *tile, size_t count, const pdci_coarse_query *query,
                         float limit, float *partials);
    /* Append the survivors. Their residuals come from the last tile, or else from the leaf. */
    void (*sift)(const pdci_leaf *leaf, const uint32_t *handles, const uint32_t *tile,
                 const float *partials, pdci_residual residual, float limit,
                 pdci_survivors *survivors);

    /* rest = x - z times basis, for an even number of directions that is not zero. */
    void (*take_away)(const float *x, const float *z, const float *basis, size_t directions,
                      size_t stride, float *rest);
    /* A fast rotation in place: x times `signs`, and then passes that each stretch it by the root
     * of 2. `size` is a multiple of 32. */
    void (*turn)(float *x, const float *signs, size_t size, size_t passes, float *spare);
    /* Set a query's weights, step and offset, for tails that begin at byte `start` of a code. */
    void (*weigh)(const float *tail, size_t start, pdci_code_query *query);
    /* Estimated squared distances to the first `count` nodes, while prefetching up to the
     * `listed`-th. `scores` has room for 16 more. */
    void (*score_codes)(const uint8_t *codes, const uint32_t *nodes, size_t count, size_t listed,
                        const pdci_code_query *query, float *scores);
    /* Measure from PDCI_GROUP_ROWS rows to the points of one block of the tile. A pair's *rank* is
     * its distance's bits, of which the last name the other point. Each pair lowers its entry in
     * two tables of ranks: one names the tile's point, and one the row's, counting from `place`. */
    void (*group_ranks)(const pdci_group *group, size_t row, size_t block, int32_t place,
                        int32_t *by_row, int32_t *by_column);
    /* The lowest few of PDCI_GROUP_CLASSES distinct ranks, in rising order. */
    void (*lowest_ranks)(const int32_t *ranks, size_t wanted, int32_t *lowest);
} pdci_kernels;

#ifdef __cplusplus
extern "C" {
#endif

/* The tables that this CPU can run, slowest first; NULL after the last. */
const pdci_kernels *pdci_supported_kernels(int number);

extern const pdci_kernels pdci_portable, pdci_avx2, pdci_avx512, pdci_neon;

/* For each mask, the numbers of its lanes, packed together. */
extern uint8_t pdci_kept_lanes[256][8];

#ifdef __cplusplus
}
#endif
#endif
