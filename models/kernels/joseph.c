/* Sums along rays, and their transpose, for LANES pictures at once.
   See operators/tomography/joseph.py.

   A ray crosses row r at column (start + r * slope) / 2^40, for first <= r < last.
   Rows go in bands, so that neighbouring rays find their pixels in the cache. */
#if defined(__clang__) && defined(_OPENMP)
#error "Only GCC's OpenMP shares its threads with torch"
#endif
#include <stdint.h>

#define BITS 40
#define BAND 32
#define SHARE(place) ((REAL)((place) & (((int64_t)1 << BITS) - 1)))
#define UNIT ((REAL)1 / ((int64_t)1 << BITS))

#if LANES == 1
typedef REAL pixel;
#else
typedef REAL pixel __attribute__((vector_size(LANES * sizeof(REAL)), aligned(sizeof(REAL))));
#endif

typedef struct { int64_t start, slope, first, last; } ray;

static inline int64_t least(int64_t a, int64_t b) { return a < b ? a : b; }
static inline int64_t most(int64_t a, int64_t b) { return a > b ? a : b; }

void gather(int64_t threads, const ray *rays, int64_t count, pixel *restrict sums,
            const pixel *restrict picture, int64_t rows, int64_t width)
{
#pragma omp parallel num_threads(threads)
    for (int64_t top = 0; top < rows; top += 2 * BAND)
#pragma omp for schedule(static) nowait /* A thread has the same rays in every band. */
        for (int64_t k = 0; k < count; k++) {
            int64_t row = most(top, rays[k].first), last = least(top + 2 * BAND, rays[k].last);
            int64_t slope = rays[k].slope, place = rays[k].start + row * slope;
            const pixel *line = picture + row * width;
            pixel level = {0}, rise = {0}, other = {0};
            for (; row + 1 < last; row += 2, place += 2 * slope, line += 2 * width) {
                const pixel *a = line + (place >> BITS);
                const pixel *b = line + width + ((place + slope) >> BITS);
                level += a[0] + b[0];
                rise += SHARE(place) * (a[1] - a[0]);
                other += SHARE(place + slope) * (b[1] - b[0]);
            }
            if (row < last) {
                const pixel *a = line + (place >> BITS);
                level += a[0];
                rise += SHARE(place) * (a[1] - a[0]);
            }
            sums[k] += level + UNIT * (rise + other);
        }
}

void scatter(int64_t threads, const ray *rays, int64_t count, const pixel *restrict values,
             pixel *restrict picture, int64_t rows, int64_t width)
{
#pragma omp parallel for num_threads(threads)
    for (int64_t top = 0; top < rows; top += BAND)
        for (int64_t k = 0; k < count; k++) {
            int64_t row = most(top, rays[k].first);
            int64_t last = least(top + BAND, rays[k].last);
            int64_t slope = rays[k].slope, place = rays[k].start + row * slope;
            pixel *line = picture + row * width, value = values[k], scaled = UNIT * value;
            for (; row < last; row++, place += slope, line += width) {
                pixel *a = line + (place >> BITS), part = SHARE(place) * scaled;
                a[0] += value - part;
                a[1] += part;
            }
        }
}

#if LANES == 8
/* Where a pixel of each mirror image lies in the picture. See symmetry.py. */
#define SOURCES(r, c, n, R, C) \
    {r * n + c, r * n + C, R * n + c, R * n + C, c * n + r, C * n + r, c * n + R, C * n + R}

void mirror(const REAL *restrict picture, pixel *restrict images, int64_t n, int64_t width)
{
    for (int64_t r = 0; r < n; r++)
        images[r * width] = images[r * width + n + 1] = (pixel){0};
    for (int64_t left = 0; left < n; left += 8)
        for (int64_t r = 0; r < n; r++)
            for (int64_t c = left; c < least(left + 8, n); c++) {
                int64_t from[] = SOURCES(r, c, n, (n - 1 - r), (n - 1 - c));
                for (int k = 0; k < 8; k++) images[r * width + c + 1][k] = picture[from[k]];
            }
}

/* Its transpose. */
void unmirror(REAL *restrict picture, const pixel *restrict images, int64_t n, int64_t width)
{
    for (int64_t left = 0; left < n; left += 8)
        for (int64_t r = 0; r < n; r++)
            for (int64_t c = left; c < least(left + 8, n); c++) {
                int64_t to[] = SOURCES(r, c, n, (n - 1 - r), (n - 1 - c));
                for (int k = 0; k < 8; k++) picture[to[k]] += images[r * width + c + 1][k];
            }
}
#endif
