/* One view of a cone beam, and its transpose. See operators/tomography/slabs.py.

   `across` takes pixels to (cell, slab) and `along` takes rows to (slab, slice); both are CSR. The
   sums of LANES cells in one slab stay in the first-level cache between the two. A volume is
   (pixel, slice) and a frame is (block of cells, row, lane), both padded to whole vectors. */
#if defined(__clang__)
#error "It needs GCC's shuffles, and only GCC's OpenMP shares its threads with torch"
#endif
#include <stdint.h>
#include <string.h>

#define AHEAD 6 /* Entries. The volume is larger than the cache, and its columns come in no order. */
#define EACH(i) _Pragma("GCC unroll 8") for (int i = 0; i < LANES; i++)

typedef REAL vector __attribute__((vector_size(LANES * sizeof(REAL)), aligned(sizeof(REAL)), may_alias));
typedef __typeof__((vector){0} < (vector){0}) choice;
typedef struct { int64_t items, pixels, slices, slabs, rows, cells; } sizes;

static inline int64_t vectors(int64_t count) { return (count + LANES - 1) / LANES; }

static inline void transpose(const vector *from, int64_t from_step, vector *to, int64_t to_step)
{
    vector v[LANES];
    choice lane;
    EACH(i) v[i] = from[i * from_step], lane[i] = i;
#pragma GCC unroll 3
    for (int d = 1; d < LANES; d *= 2) {
        const choice low = lane + (((lane & d) != 0) & (LANES - d));
        EACH(i) if (!(i & d)) {
            vector a = v[i], b = v[i + d];
            v[i] = __builtin_shuffle(a, b, low), v[i + d] = __builtin_shuffle(a, b, low + d);
        }
    }
    EACH(i) to[i * to_step] = v[i];
}

static inline const vector *upcoming(const vector *volume, const int32_t *pixels, int32_t k, int32_t end,
                                     int64_t depth)
{
    return volume + pixels[k + AHEAD < end ? k + AHEAD : k] * depth;
}

/* The entries of each cell of a block in one slab. Returns how many there are. */
static inline int32_t spans(const sizes *n, const int32_t *starts, int64_t block, int64_t slab,
                            int32_t *first, int32_t *last)
{
    int32_t count = 0;
    EACH(i) {
        const int64_t cell = block * LANES + i, row = cell * n->slabs + slab;
        first[i] = cell < n->cells ? starts[row] : 0, last[i] = cell < n->cells ? starts[row + 1] : 0;
        count += last[i] - first[i];
    }
    return count;
}

void project(int64_t threads, const sizes *n, const int32_t *across_starts, const int32_t *pixels,
             const REAL *lengths, const int32_t *along_starts, const int32_t *rows, const REAL *shares,
             const vector *restrict volumes, vector *restrict frames)
{
    const int64_t depth = vectors(n->slices), blocks = vectors(n->cells);
    const int32_t end = across_starts[n->cells * n->slabs];
#pragma omp parallel for num_threads(threads) schedule(dynamic)
    for (int64_t part = 0; part < n->items * blocks; part++) {
        const vector *volume = volumes + part / blocks * n->pixels * depth;
        vector *frame = frames + part * n->rows, by_cell[LANES * depth], by_slice[LANES * depth];
        int32_t first[LANES], last[LANES];
        for (int64_t slab = 0; slab < n->slabs; slab++) {
            if (!spans(n, across_starts, part % blocks, slab, first, last)) continue;
            memset(by_cell, 0, sizeof by_cell);
            for (int i = 0; i < LANES; i++)
                for (int32_t k = first[i]; k < last[i]; k++) {
                    const vector *column = volume + pixels[k] * depth, *next = upcoming(volume, pixels, k, end, depth);
                    const REAL length = lengths[k];
                    for (int64_t z = 0; z < depth; z++)
                        __builtin_prefetch(next + z), by_cell[i * depth + z] += length * column[z];
                }
            for (int64_t z = 0; z < depth; z++) transpose(by_cell + z, depth, by_slice + z * LANES, 1);
            const int32_t *starts = along_starts + slab * n->slices;
            for (int64_t z = 0; z < n->slices; z++)
                for (int32_t k = starts[z]; k < starts[z + 1]; k++) frame[rows[k]] += shares[k] * by_slice[z];
        }
    }
}

/* A pixel lies in one slab, so threads that take different slabs never add to the same one. */
void backproject(int64_t threads, const sizes *n, const int32_t *across_starts, const int32_t *pixels,
                 const REAL *lengths, const int32_t *along_starts, const int32_t *rows, const REAL *shares,
                 vector *restrict volumes, const vector *restrict frames)
{
    const int64_t depth = vectors(n->slices), blocks = vectors(n->cells);
    const int32_t end = across_starts[n->cells * n->slabs];
#pragma omp parallel for num_threads(threads) schedule(dynamic)
    for (int64_t part = 0; part < n->items * threads; part++) {
        const int64_t item = part / threads, share = part % threads;
        vector *volume = volumes + item * n->pixels * depth, by_cell[LANES * depth], by_slice[LANES * depth];
        int32_t first[LANES], last[LANES];
        memset(by_slice, 0, sizeof by_slice);
        for (int64_t block = 0; block < blocks; block++)
            for (int64_t slab = n->slabs * share / threads; slab < n->slabs * (share + 1) / threads; slab++) {
                if (!spans(n, across_starts, block, slab, first, last)) continue;
                const vector *frame = frames + (item * blocks + block) * n->rows;
                const int32_t *starts = along_starts + slab * n->slices;
                for (int64_t z = 0; z < n->slices; z++) {
                    vector sum = {0};
                    for (int32_t k = starts[z]; k < starts[z + 1]; k++) sum += shares[k] * frame[rows[k]];
                    by_slice[z] = sum;
                }
                for (int64_t z = 0; z < depth; z++) transpose(by_slice + z * LANES, 1, by_cell + z, depth);
                for (int i = 0; i < LANES; i++)
                    for (int32_t k = first[i]; k < last[i]; k++) {
                        vector *column = volume + pixels[k] * depth;
                        const vector *next = upcoming(volume, pixels, k, end, depth);
                        const REAL length = lengths[k];
                        for (int64_t z = 0; z < depth; z++)
                            __builtin_prefetch(next + z), column[z] += length * by_cell[i * depth + z];
                    }
            }
    }
}
