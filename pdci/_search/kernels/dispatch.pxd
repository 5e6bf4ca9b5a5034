from libc.stdint cimport int8_t, int16_t, int32_t, uint8_t, uint32_t, uint64_t


cdef extern from "kernels.h" nogil:
    size_t bit_count(uint64_t mask)
    size_t lowest_bit(uint64_t mask)

    enum:
        UINT8 "PDCI_UINT8"
        FLOAT16 "PDCI_FLOAT16"
        FLOAT32 "PDCI_FLOAT32"
        FLOAT64 "PDCI_FLOAT64"
        INT8 "PDCI_INT8"
        DIFFERENCE "PDCI_DIFFERENCE"
        SCALED_DIFFERENCE "PDCI_SCALED_DIFFERENCE"
        PRODUCT "PDCI_PRODUCT"
        SQUARE "PDCI_SQUARE"
        SCAN_BLOCK "PDCI_SCAN_BLOCK"
        PANEL "PDCI_PANEL"
        QUERY_PANEL "PDCI_QUERY_PANEL"
        PANEL_POINTS "PDCI_PANEL_POINTS"
        HEAD "PDCI_HEAD"
        FRONT_QUADS "PDCI_FRONT_QUADS"
        RUNG "PDCI_RUNG"
        BLOCK "PDCI_BLOCK"
        MAX_LEAF "PDCI_MAX_LEAF"
        TILE_WORDS "PDCI_TILE_WORDS"
        FANOUT "PDCI_FANOUT"
        CHUNK "PDCI_CHUNK"
        SUM_DEPTH "PDCI_SUM_DEPTH"
        STEP_MASK "PDCI_STEP_MASK"
        CODE_LINES "PDCI_CODE_LINES"
        CODES_AHEAD "PDCI_CODES_AHEAD"
        GROUP_BLOCK "PDCI_GROUP_BLOCK"
        GROUP_CLASSES "PDCI_GROUP_CLASSES"
        GROUP_LIMIT "PDCI_GROUP_LIMIT"
        GROUP_ROWS "PDCI_GROUP_ROWS"

    const uint32_t LEAST_STEP "PDCI_LEAST_STEP"
    const double CLAMP "PDCI_CLAMP"
    const float LEAST_ROUGH "PDCI_LEAST_ROUGH"
    const float MOST_ROUGH "PDCI_MOST_ROUGH"
    const float SHRINK "PDCI_SHRINK"
    const float RESIDUAL_SHRINK "PDCI_RESIDUAL_SHRINK"

    void prefetch "pdci_prefetch"(const void *address)

    ctypedef struct Leaf "pdci_leaf":
        float origin[32]
        float step, error, reach
        uint32_t count, parent

    ctypedef struct Line "pdci_line":
        uint8_t codes[56]
        uint32_t residual_and_step, base_and_error

    ctypedef struct Node "pdci_node":
        uint32_t count, level, parent
        uint32_t child[16]
        float norm_term[16]
        float box[33][2][16]

    ctypedef struct Residual "pdci_residual":
        float low, high

    ctypedef struct HeadQuery "pdci_head_query":
        float z[32]
        float shuffled[32]
        Residual residual
        uint32_t directions, quads, capacity, has_front

    ctypedef struct RungQuery "pdci_rung_query":
        Residual residual

    ctypedef struct CoarseQuery "pdci_coarse_query":
        pass

    ctypedef struct Survivors "pdci_survivors":
        uint32_t *handle
        float *partial
        float *residual
        size_t count

    ctypedef struct CodeQuery "pdci_code_query":
        int8_t weights[8192]
        int16_t head[32]
        int16_t is_head[32]
        uint32_t lines, head_bytes, bits
        float head_weight, step, offset, base

    ctypedef struct Group "pdci_group":
        const uint32_t *rows
        const uint32_t *tile
        uint32_t quads, head_pairs
        float head_weight

    ctypedef struct Kernels "pdci_kernels":  # each function is a pointer
        const char *name
        float product_nanoseconds
        void sums(
            int term, int type, const void **rows, const double *scales, size_t count,
            const double *query, size_t dim, double *out
        ) nogil
        void widen(int type, const void *row, size_t dim, double scale, double *out) nogil
        void bound_rows(
            int term, const void **rows, size_t count, const float *query, size_t dim, float slack,
            float *bounds
        ) nogil
        void code_pairs(const float *x, size_t pairs, float scale, uint32_t *words) nogil
        void bound_panels(
            const uint32_t *queries, const uint32_t *points, size_t pairs, float *bounds
        ) nogil
        size_t list_between(
            const float *values, size_t count, float low, float high, uint32_t *places
        ) nogil
        void largest_gaps(
            const uint8_t *codes, size_t blocks, const uint8_t *query, size_t m, uint8_t *gaps
        ) nogil
        size_t count_at_most(const uint8_t *gaps, size_t count, uint8_t most) nogil
        size_t find_between(
            const uint8_t *gaps, size_t count, uint8_t least, uint8_t most, uint32_t *found
        ) nogil
        double centre(
            const double *v, const double *centre, double scale, size_t dim, float *x
        ) nogil
        void project(
            const float *x, size_t points, const float *basis, size_t directions, size_t stride,
            float *z, size_t z_stride
        ) nogil
        void box_bounds(
            const Node *node, const HeadQuery *query, float *bounds, float *middles
        ) nogil
        void box_products(
            const Node *node, const HeadQuery *query, float *largest, float *guesses
        ) nogil
        void scan_leaf(
            const Leaf *leaf, const Leaf *next, const HeadQuery *query, float limit,
            size_t expected, Survivors *survivors
        ) nogil
        void pack_rung(const float *z, RungQuery *query) nogil
        void climb(
            const Line *lines, const RungQuery *query, float limit, Survivors *survivors
        ) nogil
        size_t sweep_head(
            const Leaf *leaf, const HeadQuery *query, float limit, float *partials
        ) nogil
        void pack_coarse(const float *z, CoarseQuery *query) nogil
        void make_tile(
            const Line *lines, const uint32_t *handles, size_t count, uint32_t *tile
        ) nogil
        size_t sweep_rung(
            const uint32_t *tile, size_t count, const CoarseQuery *query, float limit,
            float *partials
        ) nogil
        void sift(
            const Leaf *leaf, const uint32_t *handles, const uint32_t *tile, const float *partials,
            Residual residual, float limit, Survivors *survivors
        ) nogil
        void take_away(
            const float *x, const float *z, const float *basis, size_t directions, size_t stride,
            float *rest
        ) nogil
        void turn(float *x, const float *signs, size_t size, size_t passes, float *spare) nogil
        void weigh(const float *tail, size_t start, CodeQuery *query) nogil
        void score_codes(
            const uint8_t *codes, const uint32_t *nodes, size_t count, size_t listed,
            const CodeQuery *query, float *scores
        ) nogil
        void lowest_ranks(const int32_t *ranks, size_t wanted, int32_t *lowest) nogil
        void group_ranks(
            const Group *group, size_t row, size_t block, int32_t place, int32_t *by_row,
            int32_t *by_column
        ) nogil

    const Kernels *pdci_supported_kernels(int number)


cdef const Kernels *kernels
