/* Forward differences of arrays with AXES axes, and what solvers do with them. See differences.py.

   An array is (item, depth, row, column), and a field of vectors (item, AXES, depth, row, column).
   A line is one row of one item. */
#if defined(__clang__) && defined(_OPENMP)
#error "Only GCC's OpenMP shares its threads with torch"
#endif
#include <math.h>
#include <stdint.h>

#define AXES LANES
#define ACROSS (AXES - 1)
#define ROOT(x) _Generic((x), float: sqrtf, default: sqrt)(x)
#define EACH_AXIS _Pragma("GCC unroll 3") for (int a = 0; a < AXES; a++)
#define INLINE static inline __attribute__((always_inline))

typedef struct { int64_t depth, rows, columns, periodic; } grid;

/* Steps to a line's neighbours along each axis. Across an edge that does not wrap, they are 0. */
typedef struct { int64_t at, field, size, next[3], previous[3]; } line;

INLINE line locate(const grid *g, int64_t index)
{
    int64_t lines = g->depth * g->rows, size = lines * g->columns;
    line l = {index * g->columns, index / lines * AXES * size + index % lines * g->columns, size};
    int64_t place[] = {index % lines / g->rows, index % g->rows};
    int64_t count[] = {g->depth, g->rows}, stride[] = {g->rows * g->columns, g->columns};
    for (int a = 0, k = 3 - AXES; a < ACROSS; a++, k++) {
        int64_t around = g->periodic * (count[k] - 1) * stride[k];
        l.next[a] = place[k] + 1 < count[k] ? stride[k] : -around;
        l.previous[a] = place[k] > 0 ? -stride[k] : around;
    }
    l.next[ACROSS] = 1;
    l.previous[ACROSS] = -1;
    return l;
}

/* The body for each column j, with `l` corrected in the first and the last. */
#define ALONG_LINES(...)                                                    \
    _Pragma("omp parallel for num_threads(threads)")                        \
    for (int64_t index = 0; index < lines; index++) {                       \
        line l = locate(g, index);                                          \
        int64_t last = g->columns - 1, around = g->periodic * last;         \
        _Pragma("GCC ivdep") for (int64_t j = 1; j < last; j++) __VA_ARGS__ \
        for (int64_t j = 0; j <= last; j += last ? last : 1) {              \
            l.next[ACROSS] = j < last ? 1 : -around;                        \
            l.previous[ACROSS] = j ? -1 : around;                           \
            __VA_ARGS__                                                     \
        }                                                                   \
    }

void forward(int64_t lines, int64_t threads, const grid *g, const REAL *x, REAL *restrict y)
{
    ALONG_LINES({
        const REAL *at = x + l.at + j;
        EACH_AXIS y[l.field + a * l.size + j] = at[l.next[a]] - *at;
    })
}

void adjoint(int64_t lines, int64_t threads, const grid *g, const REAL *y, REAL *restrict x)
{
    ALONG_LINES({
        REAL sum = 0;
        EACH_AXIS {
            const REAL *at = y + l.field + a * l.size + j;
            sum += (REAL)(l.previous[a] != 0) * at[l.previous[a]] - (REAL)(l.next[a] != 0) * *at;
        }
        x[l.at + j] = sum;
    })
}

/* D' diag(weights) D x, with one weight for each pixel. */
void curvature(int64_t lines, int64_t threads, const grid *g, const REAL *restrict x,
               const REAL *restrict weights, REAL *restrict result)
{
    ALONG_LINES({
        const REAL *at = x + l.at + j, *w = weights + l.at % l.size + j;
        REAL sum = 0;
        EACH_AXIS sum += w[l.previous[a]] * (*at - at[l.previous[a]]) + *w * (*at - at[l.next[a]]);
        result[l.at + j] = sum;
    })
}

/* The primal-dual update of D x and its dual for total variation, as in solvers/primal_dual.py. */
void advance(int64_t lines, int64_t threads, const grid *g, const REAL *restrict move,
             REAL *restrict image, REAL *restrict dual, double rho, double weight, double step)
{
    const REAL inverse_rho = 1 / rho, gamma = weight, threshold = weight / rho, relaxation = step;
    ALONG_LINES({
        const REAL *at = move + l.at + j;
        REAL v[AXES], power = 0;
        EACH_AXIS {
            int64_t k = l.field + a * l.size + j;
            REAL moved = at[l.next[a]] - *at;
            v[a] = image[k] + 2 * moved + inverse_rho * dual[k];
            image[k] += relaxation * moved;
            power += v[a] * v[a];
        }
        REAL size = ROOT(power), pull = gamma / (size > threshold ? size : threshold);
        EACH_AXIS {
            int64_t k = l.field + a * l.size + j;
            dual[k] += relaxation * (pull * v[a] - dual[k]);
        }
    })
}
