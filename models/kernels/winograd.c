/* 3x3 convolution by Winograd's F(4x4, 3x3) (Lavin and Gray 2016). See winograd.py.

   Pictures are (item, row, column, channel) and filters (3, 3, input, output), with channels in
   multiples of 16. A tile of 4x4 outputs is A' [(G g G') * (B' d B)] A, for 6x6 inputs d. */
#if defined(__clang__) || !defined(_OPENMP)
#error "Only GCC's OpenMP shares its threads with torch"
#endif
#include <omp.h>
#include <stdint.h>
#include <string.h>

#define WIDTH 8
#define POINTS 36
#define BLOCK 24 /* Tiles at a time. With their products, they stay in the second-level cache. */
#define INLINE static inline __attribute__((always_inline))
#define EACH(i, n) _Pragma("GCC unroll 6") for (int i = 0; i < (n); i++)
#define AT(address) (*(vector *)(address))

typedef float vector __attribute__((vector_size(4 * WIDTH), aligned(4), may_alias));
typedef struct { int64_t items, rows, columns, inputs, outputs, threads; } sizes;
typedef struct { int64_t item, row, column; } place;
typedef void transform(const vector *from, int64_t step, vector *to, int64_t to_step);

INLINE void by_b_transposed(const vector *d, int64_t s, vector *to, int64_t t)
{
    vector d1 = d[s], d2 = d[2 * s], d3 = d[3 * s], d4 = d[4 * s];
    vector even = d4 - 4 * d2, odd = d3 - 4 * d1, far_even = d4 - d2, far_odd = d3 - d1;
    to[0] = 4 * d[0] - 5 * d2 + d4, to[5 * t] = 4 * d1 - 5 * d3 + d[5 * s];
    to[t] = even + odd, to[2 * t] = even - odd;
    to[3 * t] = far_even + 2 * far_odd, to[4 * t] = far_even - 2 * far_odd;
}

INLINE void by_a_transposed(const vector *m, int64_t s, vector *to, int64_t t)
{
    vector even = m[s] + m[2 * s], odd = m[s] - m[2 * s];
    vector far_even = m[3 * s] + m[4 * s], far_odd = m[3 * s] - m[4 * s];
    to[0] = m[0] + even + far_even, to[t] = odd + 2 * far_odd;
    to[2 * t] = even + 4 * far_even, to[3 * t] = odd + 8 * far_odd + m[5 * s];
}

INLINE void by_a(const vector *y, int64_t s, vector *to, int64_t t)
{
    vector even = y[0] + y[2 * s], odd = y[s] + y[3 * s];
    vector far_even = y[0] + 4 * y[2 * s], far_odd = y[s] + 4 * y[3 * s];
    to[0] = y[0], to[t] = even + odd, to[2 * t] = even - odd;
    to[3 * t] = far_even + 2 * far_odd, to[4 * t] = far_even - 2 * far_odd, to[5 * t] = y[3 * s];
}

INLINE void by_g(const vector *g, int64_t s, vector *to, int64_t t)
{
    vector even = (g[0] + g[2 * s]) * (-1.f / 6), odd = g[s] * (-1.f / 6);
    vector far_even = (g[0] + 4 * g[2 * s]) * (1.f / 24), far_odd = g[s] * (1.f / 12);
    to[0] = g[0] * .25f, to[t] = even + odd, to[2 * t] = even - odd;
    to[3 * t] = far_even + far_odd, to[4 * t] = far_even - far_odd, to[5 * t] = g[2 * s];
}

INLINE void by_g_transposed(const vector *u, int64_t s, vector *to, int64_t t)
{
    vector even = (u[s] + u[2 * s]) * (-1.f / 6), far_even = (u[3 * s] + u[4 * s]) * (1.f / 24);
    to[0] = u[0] * .25f + even + far_even, to[2 * t] = even + 4 * far_even + u[5 * s];
    to[t] = (u[2 * s] - u[s]) * (1.f / 6) + (u[3 * s] - u[4 * s]) * (1.f / 12);
}

/* From n x n vectors to m x m. Each side has a step down and a step across, in floats. */
INLINE void both_ways(transform *by, int n, int m, const float *from, int64_t down, int64_t across,
                      float *to, int64_t to_down, int64_t to_across)
{
    vector half[POINTS];
    EACH(j, n) by(&AT(from + j * across), down / WIDTH, half + j, n);
    EACH(i, m) by(half + i * n, 1, &AT(to + i * to_down), to_across / WIDTH);
}

/* Between a block's matrices. It is uneven, or they would all compete for the same cache lines. */
INLINE int64_t spacing(int64_t channels) { return BLOCK * channels + 16; }

INLINE int64_t tile_count(const sizes *s)
{
    return s->items * ((s->rows + 3) / 4) * ((s->columns + 3) / 4);
}

INLINE place locate(const sizes *s, int64_t tile)
{
    int64_t across = (s->columns + 3) / 4, each = (s->rows + 3) / 4 * across;
    return (place){tile / each, tile % each / across * 4, tile % across * 4};
}

INLINE int is_inside(const sizes *s, int64_t row, int64_t column)
{
    return row >= 0 && row < s->rows && column >= 0 && column < s->columns;
}

/* The n x n pixels around each tile, transformed. Beyond the picture they are zero. */
INLINE void gather(transform *by, int n, const sizes *s, const float *x, int64_t channels,
                   int64_t first, int64_t count, float *block)
{
    int64_t gap = spacing(channels), line = s->columns * channels;
    for (int64_t t = 0; t < count; t++) {
        place p = locate(s, first + t);
        int64_t row = p.row - (n - 4) / 2, column = p.column - (n - 4) / 2;
        int64_t corner = (p.item * s->rows + row) * line + column * channels;
        int whole = is_inside(s, row, column) && is_inside(s, row + n - 1, column + n - 1);
        for (int64_t c = 0; c < channels; c += WIDTH) {
            vector padded[POINTS];
            for (int i = 0; i < n && !whole; i++)
                EACH(j, n) padded[i * n + j] = is_inside(s, row + i, column + j)
                    ? AT(x + corner + i * line + j * channels + c) : (vector){0};
            both_ways(by, n, 6, whole ? x + corner + c : (float *)padded, whole ? line : n * WIDTH,
                      whole ? channels : WIDTH, block + t * channels + c, 6 * gap, gap);
        }
    }
}

static void scatter(const sizes *s, const float *block, int64_t first, int64_t count, float *y)
{
    int64_t channels = s->outputs, gap = spacing(channels), line = s->columns * channels;
    for (int64_t t = 0; t < count; t++) {
        place p = locate(s, first + t);
        float *corner = y + (p.item * s->rows + p.row) * line + p.column * channels;
        int whole = is_inside(s, p.row + 3, p.column + 3);
        for (int64_t c = 0; c < channels; c += WIDTH) {
            vector padded[16];
            both_ways(by_a_transposed, 6, 4, block + t * channels + c, 6 * gap, gap,
                      whole ? corner + c : (float *)padded, whole ? line : 4 * WIDTH,
                      whole ? channels : WIDTH);
            for (int i = 0; i < 4 && !whole; i++)
                EACH(j, 4) if (is_inside(s, p.row + i, p.column + j))
                    AT(corner + i * line + j * channels + c) = padded[4 * i + j];
        }
    }
}

/* c = a b, or c += a b, `band` rows at a time. Rows of b and c are `columns` long. */
INLINE void multiply(int band, int adds, int64_t rows, int64_t depth, int64_t columns,
                     const float *a, int64_t a_down, int64_t a_across, const float *b, float *c)
{
    for (int64_t column = 0; column < columns; column += 2 * WIDTH)
        for (int64_t row = 0; row < rows; row += band) {
            vector sums[6][2];
            float *to = c + row * columns + column;
            EACH(i, band) EACH(j, 2) sums[i][j] = adds ? AT(to + i * columns + j * WIDTH) : (vector){0};
            for (int64_t k = 0; k < depth; k++) {
                const float *from = b + k * columns + column;
                vector left = AT(from), right = AT(from + WIDTH);
                EACH(i, band) {
                    float factor = a[(row + i) * a_down + k * a_across];
                    sums[i][0] += factor * left, sums[i][1] += factor * right;
                }
            }
            EACH(i, band) EACH(j, 2) AT(to + i * columns + j * WIDTH) = sums[i][j];
        }
}

/* For each thread: a block of inputs, a block of outputs, and a transformed filter. */
int64_t scratch_size(const sizes *s)
{
    return POINTS * (spacing(s->inputs) + spacing(s->outputs) + s->inputs * s->outputs + 16);
}

/* Shares out the tiles. Each thread runs the body for each of its blocks. */
#define OVER_BLOCKS(...)                                                                      \
    int64_t tiles = tile_count(s), me = omp_get_thread_num(), team = omp_get_num_threads();   \
    float *in = scratch + me * scratch_size(s) + POINTS * gap;                                \
    float *out = in + POINTS * spacing(inputs);                                               \
    for (int64_t first = tiles * me / team, end = tiles * (me + 1) / team; first < end;       \
         first += BLOCK) {                                                                    \
        int64_t count = end - first < BLOCK ? end - first : BLOCK;                            \
        gather(by_b_transposed, 6, s, x, inputs, first, count, in);                           \
        __VA_ARGS__                                                                           \
    }

void convolve(const sizes *s, const float *x, const float *filter, float *y, float *scratch)
{
    const int64_t inputs = s->inputs, outputs = s->outputs, size = inputs * outputs, gap = size + 16;
#pragma omp parallel num_threads(s->threads)
    {
#pragma omp for
        for (int64_t k = 0; k < size; k += WIDTH)
            both_ways(by_g, 3, 6, filter + k, 3 * size, size, scratch + k, 6 * gap, gap);
        OVER_BLOCKS(
            for (int p = 0; p < POINTS; p++) {
                /* The last band's spare rows would hold old bits, and denormal ones are slow. */
                float *rows = in + p * spacing(inputs);
                if (count % 6) memset(rows + count * inputs, 0, (6 - count % 6) * inputs * 4);
                multiply(6, 0, count, inputs, outputs, rows, inputs, 1, scratch + p * gap,
                         out + p * spacing(outputs));
            }
            scatter(s, out, first, count, y);
        )
    }
}

/* The gradient of the filter, given that of y. */
void correlate(const sizes *s, const float *x, const float *y, float *filter, float *scratch)
{
    const int64_t inputs = s->inputs, outputs = s->outputs, size = inputs * outputs, gap = size + 16;
#pragma omp parallel num_threads(s->threads)
    {
        float *own = memset(scratch + omp_get_thread_num() * scratch_size(s), 0, POINTS * gap * 4);
        OVER_BLOCKS(
            gather(by_a, 4, s, y, outputs, first, count, out);
            for (int p = 0; p < POINTS; p++)
                multiply(4, 1, inputs, count, outputs, in + p * spacing(inputs), 1, inputs,
                         out + p * spacing(outputs), own + p * gap);
        )
#pragma omp barrier
#pragma omp for
        for (int64_t k = 0; k < size; k += WIDTH) {
            for (int64_t other = 1; other < team; other++)
                for (int p = 0; p < POINTS; p++)
                    AT(scratch + p * gap + k) += AT(scratch + other * scratch_size(s) + p * gap + k);
            both_ways(by_g_transposed, 6, 3, scratch + k, 6 * gap, gap, filter + k, 3 * size, size);
        }
    }
}
