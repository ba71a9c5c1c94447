/* Interpolation from a periodic complex grid of LANES axes to scattered samples, and its transpose.
   See operators/non_cartesian/interpolation.py.

   The kernel is separable, with WIDTH taps along each axis. Those along the last axis lie side by
   side, and are taken as a few vectors unless they wrap around the grid's edge. */
#if defined(__clang__) && defined(_OPENMP)
#error "Only GCC's OpenMP shares its threads with torch"
#endif
#include <stdint.h>

#define WIDTH 8
#define PLANES (LANES == 3 ? WIDTH : 1)
#define STEP (32 / (int)sizeof(REAL))
#define PARTS (2 * WIDTH / STEP)

typedef REAL part __attribute__((vector_size(32), aligned(sizeof(REAL)), may_alias));
typedef union { part parts[PARTS]; REAL values[2 * WIDTH]; } line;

static inline int64_t wrapped(int64_t index, int64_t side) { return index < side ? index : index - side; }

/* Where the line of taps in that plane and row begins, before its column is added. */
static inline int64_t start(const int64_t *first, const int64_t *sides, int plane, int row)
{
    int64_t z = LANES == 3 ? wrapped(first[0] + plane, sides[0]) : 0;
    return 2 * sides[LANES - 1] * (z * sides[LANES - 2] + wrapped(first[LANES - 2] + row, sides[LANES - 2]));
}

void gather(int64_t threads, int64_t count, const int64_t *order, const int64_t *firsts,
            const REAL *weights, const int64_t *sides, REAL *restrict samples, const REAL *restrict grid)
{
#pragma omp parallel for num_threads(threads)
    for (int64_t k = 0; k < count; k++) {
        const int64_t *first = firsts + k * LANES, column = first[LANES - 1], columns = sides[LANES - 1];
        const REAL *own = weights + k * LANES * WIDTH, *across = own + (LANES - 1) * WIDTH;
        line sum = {0};
        for (int plane = 0; plane < PLANES; plane++) {
            part inner[PARTS] = {0};
            for (int row = 0; row < WIDTH; row++) {
                const REAL *source = grid + start(first, sides, plane, row), *taps = source + 2 * column;
                line joined;
                if (column + WIDTH > columns) {
                    for (int n = 0; n < 2 * WIDTH; n++)
                        joined.values[n] = source[wrapped(2 * column + n, 2 * columns)];
                    taps = joined.values;
                }
                for (int n = 0; n < PARTS; n++) inner[n] += own[(LANES - 2) * WIDTH + row] * ((const part *)taps)[n];
            }
            for (int n = 0; n < PARTS; n++) sum.parts[n] += (LANES == 3 ? own[plane] : 1) * inner[n];
        }
        REAL real = 0, imaginary = 0;
        for (int n = 0; n < WIDTH; n++) {
            real += across[n] * sum.values[2 * n];
            imaginary += across[n] * sum.values[2 * n + 1];
        }
        samples[2 * order[k]] = real;
        samples[2 * order[k] + 1] = imaginary;
    }
}

/* Each thread goes through all samples, and adds only to its own stretch of the first axis. */
void scatter(int64_t threads, int64_t count, const int64_t *order, const int64_t *firsts,
             const REAL *weights, const int64_t *sides, const REAL *restrict samples, REAL *restrict grid)
{
#pragma omp parallel for num_threads(threads)
    for (int64_t thread = 0; thread < threads; thread++) {
        const int64_t low = sides[0] * thread / threads, high = sides[0] * (thread + 1) / threads;
        for (int64_t k = 0; k < count; k++) {
            const int64_t *first = firsts + k * LANES, column = first[LANES - 1], columns = sides[LANES - 1];
            if (first[0] + WIDTH <= sides[0] && (first[0] + WIDTH <= low || first[0] >= high)) continue;
            const REAL *own = weights + k * LANES * WIDTH, *across = own + (LANES - 1) * WIDTH;
            line spread;
            for (int n = 0; n < 2 * WIDTH; n++) spread.values[n] = across[n / 2] * samples[2 * order[k] + n % 2];
            for (int plane = 0; plane < PLANES; plane++)
                for (int row = 0; row < WIDTH; row++) {
                    int64_t leading = wrapped(first[0] + (LANES == 3 ? plane : row), sides[0]);
                    if (leading < low || leading >= high) continue;
                    REAL *target = grid + start(first, sides, plane, row);
                    REAL weight = own[(LANES - 2) * WIDTH + row] * (LANES == 3 ? own[plane] : 1);
                    if (column + WIDTH > columns)
                        for (int n = 0; n < 2 * WIDTH; n++)
                            target[wrapped(2 * column + n, 2 * columns)] += weight * spread.values[n];
                    else
                        for (int n = 0; n < PARTS; n++) ((part *)(target + 2 * column))[n] += weight * spread.parts[n];
                }
        }
    }
}
