/* A kernel's range, shared among the threads that torch keeps awake. See native.py. */
#if defined(__clang__) || !defined(_OPENMP) || __SIZEOF_POINTER__ != 8
#error "Only GCC's OpenMP shares its threads with torch"
#endif
#include <stdint.h>

/* Pointers and counts are passed alike, and a kernel ignores the arguments that it lacks. */
typedef int64_t word;
typedef void kernel(word begin, word end, word, word, word, word, word);

void share(kernel *run, word count, word threads, word a, word b, word c, word d, word e)
{
#pragma omp parallel for num_threads(threads)
    for (word n = 0; n < threads; n++)
        run(count * n / threads, count * (n + 1) / threads, a, b, c, d, e);
}
