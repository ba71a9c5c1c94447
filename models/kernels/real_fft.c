/* FFTs of real pictures and stacks, and filters by them. See real_fft.py.

   Arrays are (item, outer, middle, last), and a picture's middle has length 1. Each lane of a
   vector belongs to another line, so a butterfly needs no shuffle. Between the passes the data lie
   in sheets, one for every LANES frequencies of the last axis. A filter transforms a sheet,
   multiplies and transforms back while the sheet is in the cache. */
#if defined(__clang__) || !defined(_OPENMP)
#error "Only GCC's OpenMP shares its threads with torch"
#endif
#include <omp.h>
#include <stdint.h>
#include <string.h>

#define CACHED 256 /* Cells that the first-level cache holds with room to spare. */
#define INLINE static inline __attribute__((always_inline))
#define EACH(i, n) _Pragma("GCC unroll 8") for (int i = 0; i < (n); i++)
#define UP_TO(i, n) for (int64_t i = 0; i < (n); i++)
#define LEAST(a, b) ((a) < (b) ? (a) : (b))

typedef REAL vector __attribute__((vector_size(32), aligned(4), may_alias));
typedef __typeof__(_Generic((REAL)0, float: 0, default: 0LL)) integer;
typedef integer choice __attribute__((vector_size(32)));
typedef struct { vector re, im; } cell;
/* Frequency k is left at places[k]. `roots` are the powers of exp(-2 pi i / size). */
typedef struct { int64_t size; const int64_t *radices, *places; const REAL *roots; } axis;
typedef struct { axis outer, middle, last; } grid;
/* An array's last axis is contiguous. Its steps count reals. */
typedef struct {
    REAL *values;
    int64_t is_complex, outer, middle, last, item_step, outer_step, middle_step;
} array;

#if LANES == 8
static const choice LANE = {0, 1, 2, 3, 4, 5, 6, 7};
#else
static const choice LANE = {0, 1, 2, 3};
#endif

INLINE cell plus(cell a, cell b) { return (cell){a.re + b.re, a.im + b.im}; }
INLINE cell minus(cell a, cell b) { return (cell){a.re - b.re, a.im - b.im}; }
INLINE cell scaled(REAL c, cell a) { return (cell){c * a.re, c * a.im}; }
INLINE cell by_minus_i(cell a) { return (cell){a.im, -a.re}; }
INLINE cell swapped_if(int swap, cell a) { return swap ? (cell){a.im, a.re} : a; }
#define TIMES(a, x, y) ((cell){(a).re * (x) - (a).im * (y), (a).re * (y) + (a).im * (x)})

INLINE void butterfly(int radix, cell *v)
{
    cell first = v[0];
    if (radix == 2) {
        v[0] = plus(first, v[1]), v[1] = minus(first, v[1]);
    } else if (radix == 3) {
        cell sum = plus(v[1], v[2]), even = minus(first, scaled(.5, sum));
        cell odd = by_minus_i(scaled(.8660254037844386, minus(v[1], v[2])));
        v[0] = plus(first, sum), v[1] = plus(even, odd), v[2] = minus(even, odd);
    } else if (radix == 4) {
        cell a = plus(first, v[2]), b = minus(first, v[2]);
        cell c = plus(v[1], v[3]), d = by_minus_i(minus(v[1], v[3]));
        v[0] = plus(a, c), v[1] = plus(b, d), v[2] = minus(a, c), v[3] = minus(b, d);
    } else {
        const REAL cosine[] = {.30901699437494745, -.8090169943749475};
        const REAL sine[] = {.9510565162951535, .5877852522924731, -.9510565162951535};
        cell a = plus(v[1], v[4]), b = plus(v[2], v[3]);
        cell c = minus(v[1], v[4]), d = minus(v[2], v[3]);
        v[0] = plus(first, plus(a, b));
        EACH(k, 2) {
            cell even = plus(plus(first, scaled(cosine[k], a)), scaled(cosine[1 - k], b));
            cell odd = by_minus_i(plus(scaled(sine[k], c), scaled(sine[k + 1], d)));
            v[1 + k] = plus(even, odd), v[4 - k] = minus(even, odd);
        }
    }
}

/* Swapping the real and imaginary parts, before and after, turns a transform into its inverse. */
INLINE void column(int radix, int inverse, cell *z, int64_t gap, const REAL *roots, int64_t turn)
{
    cell v[5];
    EACH(q, radix) v[q] = swapped_if(inverse, z[q * gap]);
    if (!inverse) butterfly(radix, v);
    EACH(q, radix) if (q && roots) v[q] = TIMES(v[q], roots[2 * q * turn], roots[2 * q * turn + 1]);
    if (inverse) butterfly(radix, v);
    EACH(q, radix) z[q * gap] = swapped_if(inverse, v[q]);
}

INLINE void pass(int radix, int inverse, const axis *a, cell *z, int64_t length, int64_t span)
{
    const REAL *roots = a->roots;
    const int64_t gap = span / radix, turn = a->size / span;
    if (!roots) __builtin_unreachable();
    for (cell *block = z; block < z + length; block += span) {
        column(radix, inverse, block, gap, 0, 0);
        for (int64_t j = 1; j < gap; j++) column(radix, inverse, block + j, gap, roots, j * turn);
    }
}

/* In place, for each `span` cells of `length`. Long lines are done depth first. */
static void passes(const axis *a, int inverse, cell *z, int64_t length, int64_t span, int level)
{
    if (span == 1) return;
    const int64_t radix = a->radices[level], gap = span / radix;
    const int64_t part = length > CACHED ? gap : length;
    if (!inverse) EACH(r, 4) if (radix == r + 2) pass(r + 2, 0, a, z, length, span);
    for (int64_t at = 0; at < length; at += part) passes(a, inverse, z + at, part, gap, level + 1);
    if (inverse) EACH(r, 4) if (radix == r + 2) pass(r + 2, 1, a, z, length, span);
}

INLINE void fft(const axis *a, int inverse, cell *z) { passes(a, inverse, z, a->size, a->size, 0); }

INLINE void transpose(vector *v)
{
    EACH(round, LANES == 8 ? 3 : 2) EACH(i, LANES) if (!(i & 1 << round)) {
        const int d = 1 << round;
        const choice late = (LANE & d) != 0, low = LANE + (late & (LANES - d));
        vector a = v[i], b = v[i + d];
        v[i] = __builtin_shuffle(a, b, low), v[i + d] = __builtin_shuffle(a, b, low + d);
    }
}

/* Both keep to the first `count` reals. */
INLINE vector load(const REAL *from, int64_t count)
{
    if (count >= LANES) return *(const vector *)from;
    vector v = {0};
    EACH(i, LANES) if (i < count) v[i] = from[i];
    return v;
}

INLINE void store(REAL *to, int64_t count, vector v)
{
    if (count >= LANES) *(vector *)to = v;
    else EACH(i, LANES) if (i < count) to[i] = v[i];
}

INLINE cell load_complex(const REAL *from, int64_t count)
{
    vector a = load(from, 2 * count), b = load(from + LANES, 2 * count - LANES);
    return (cell){__builtin_shuffle(a, b, 2 * LANE), __builtin_shuffle(a, b, 2 * LANE + 1)};
}

INLINE void store_complex(REAL *to, int64_t count, cell z)
{
    const choice low = LANE / 2 + LANE % 2 * LANES;
    store(to, 2 * count, __builtin_shuffle(z.re, z.im, low));
    store(to + LANES, 2 * count - LANES, __builtin_shuffle(z.re, z.im, low + LANES / 2));
}

INLINE REAL *row(const array *a, int64_t item, int64_t outer, int64_t middle)
{
    return a->values + item * a->item_step + outer * a->outer_step + middle * a->middle_step;
}

INLINE int64_t sheet_count(const grid *g) { return g->last.size / 2 / LANES + 1; }
/* A band of rows may end past the last. An odd size spreads the sheets over the cache. */
INLINE int64_t sheet_size(const grid *g)
{
    return (g->outer.size * g->middle.size + 2 * LANES) | 1;
}

/* Rows of a band that the array does not have are null. Returns whether it has any. */
INLINE int find_band(const grid *g, const array *a, int64_t item, int64_t first, REAL **rows)
{
    int64_t outer = first / g->middle.size, middle = first % g->middle.size, any = 0;
    UP_TO(i, 2 * LANES) {
        rows[i] = outer < a->outer && middle < a->middle ? row(a, item, outer, middle) : 0;
        any |= rows[i] != 0;
        if (++middle == g->middle.size) middle = 0, outer++;
    }
    return any;
}

/* One complex transform does two real rows. Their symmetry tells them apart, each doubled. */
static void band_forward(const grid *g, const array *x, int64_t item, int64_t first, cell *line,
                         cell *sheets)
{
    REAL *rows[2 * LANES];
    const int64_t size = g->last.size, width = x->last, *places = g->last.places;
    if (!find_band(g, x, item, first, rows)) {
        UP_TO(s, sheet_count(g))
            memset(sheets + s * sheet_size(g) + first, 0, 2 * LANES * sizeof(cell));
        return;
    }
    UP_TO(half, 2) for (int64_t j = 0; j < size; j += LANES) {
        vector v[LANES];
        REAL **from = rows + half * LANES;
        EACH(i, LANES) v[i] = from[i] ? load(from[i] + j, width - j) : (vector){0};
        transpose(v);
        EACH(i, LANES) ((vector *)(line + j + i))[half] = v[i];
    }
    fft(&g->last, 0, line);
    UP_TO(s, sheet_count(g)) {
        vector parts[4][LANES];
        EACH(i, LANES) {
            int64_t k = LEAST(s * LANES + i, size / 2);
            cell a = line[places[k]], b = line[places[k ? size - k : 0]];
            parts[0][i] = a.re + b.re, parts[1][i] = a.im - b.im;
            parts[2][i] = a.im + b.im, parts[3][i] = b.re - a.re;
        }
        cell *to = sheets + s * sheet_size(g) + first;
        EACH(p, 4) {
            transpose(parts[p]);
            EACH(i, LANES) ((vector *)(to + p / 2 * LANES + i))[p % 2] = parts[p][i];
        }
    }
}

static void band_inverse(const grid *g, const array *y, int64_t item, int64_t first, cell *line,
                         const cell *sheets, REAL scale)
{
    REAL *rows[2 * LANES];
    const int64_t size = g->last.size, width = y->last, *places = g->last.places;
    if (!find_band(g, y, item, first, rows)) return;
    UP_TO(s, sheet_count(g)) {
        vector parts[4][LANES];
        const cell *from = sheets + s * sheet_size(g) + first;
        EACH(p, 4) {
            EACH(i, LANES) { /* What an absent row holds would leak into its partner. */
                int r = p / 2 * LANES + i;
                parts[p][i] = rows[r] ? ((const vector *)(from + r))[p % 2] : (vector){0};
            }
            transpose(parts[p]);
        }
        EACH(i, LANES) {
            int64_t k = s * LANES + i;
            vector a = parts[0][i], b = parts[1][i], c = parts[2][i], d = parts[3][i];
            if (k == 0 || 2 * k == size) line[places[k]] = (cell){a, c};
            else if (2 * k < size) {
                line[places[k]] = (cell){a - d, c + b};
                line[places[size - k]] = (cell){a + d, c - b};
            }
        }
    }
    fft(&g->last, 1, line);
    UP_TO(half, 2) for (int64_t j = 0; j < width; j += LANES) {
        vector v[LANES];
        REAL **to = rows + half * LANES;
        EACH(i, LANES) v[i] = scale * ((vector *)(line + j + i))[half];
        transpose(v);
        EACH(i, LANES) if (to[i]) store(to[i] + j, width - j, v[i]);
    }
}

/* Without x, the coefficients are read from `spectrum`. Without y, they are written to it. */
static void apply_spectrum(const grid *g, const array *x, const array *spectrum, const array *y,
                          const REAL *first, int64_t count, cell *line)
{
    const int64_t *places = g->outer.places, step = spectrum->outer_step;
    const int64_t width = LANES << spectrum->is_complex;
    const int64_t ahead = g->middle.size > 1 ? spectrum->middle_step : width; /* The next call's. */
    UP_TO(k, g->outer.size) {
        REAL *at = (REAL *)first + k * step;
        cell *z = line + places[k];
        __builtin_prefetch(at + ahead + width - 1, 0, 2);
        if (g->middle.size > 1) __builtin_prefetch(at + ahead, 0, 2);
        if (!y) store_complex(at, count, scaled(.5, *z));
        else if (!x) *z = load_complex(at, count);
        else if (spectrum->is_complex) {
            cell by = load_complex(at, count);
            *z = TIMES(*z, by.re, by.im);
        } else {
            vector by = load(at, count);
            *z = (cell){by * z->re, by * z->im};
        }
    }
}

static void do_sheet(const grid *g, const array *x, const array *spectrum, const array *y,
                     int64_t item, int64_t first, cell *spare, cell *sheet)
{
    const int64_t middle = g->middle.size, count = LEAST(LANES, spectrum->last - first);
    cell *line = middle > 1 ? spare : sheet;
    if (x && middle > 1) UP_TO(o, x->outer) fft(&g->middle, 0, sheet + o * middle);
    UP_TO(k, middle) {
        cell *strided = sheet + g->middle.places[k];
        if (x) {
            if (middle > 1) UP_TO(o, x->outer) line[o] = strided[o * middle];
            memset(line + x->outer, 0, (g->outer.size - x->outer) * sizeof(cell));
            fft(&g->outer, 0, line);
        }
        const REAL *at = row(spectrum, item, 0, k) + (first << spectrum->is_complex);
        apply_spectrum(g, x, spectrum, y, at, count, line);
        if (y) {
            fft(&g->outer, 1, line);
            if (middle > 1) UP_TO(o, y->outer) strided[o * middle] = line[o];
        }
    }
    if (y && middle > 1) UP_TO(o, y->outer) fft(&g->middle, 1, sheet + o * middle);
}

INLINE int64_t line_size(const grid *g) { return g->outer.size + g->last.size + LANES; }

/* In reals. */
int64_t scratch_size(const grid *g, int64_t threads)
{
    return 2 * LANES * (sheet_count(g) * sheet_size(g) + threads * line_size(g));
}

/* x is padded with zeros to the grid, and y is the result's corner. One of them may be null. */
void run(const grid *g, int64_t items, const array *x, const array *spectrum, const array *y,
         cell *scratch, int64_t threads)
{
    const int64_t middle = g->middle.size, band = 2 * LANES;
    const REAL scale = (x ? .5 : 1.) / (g->outer.size * middle * g->last.size);
    cell *sheets = scratch + threads * line_size(g);
#pragma omp parallel num_threads(threads)
    UP_TO(item, items) {
        cell *line = scratch + omp_get_thread_num() * line_size(g);
        if (x) {
#pragma omp for
            for (int64_t first = 0; first < x->outer * middle; first += band)
                band_forward(g, x, item, first, line, sheets);
        }
#pragma omp for
        for (int64_t s = 0; s < sheet_count(g); s++)
            do_sheet(g, x, spectrum, y, item, s * LANES, line, sheets + s * sheet_size(g));
        if (y) {
#pragma omp for
            for (int64_t first = 0; first < y->outer * middle; first += band)
                band_inverse(g, y, item, first, line, sheets, scale);
        }
    }
}
