/* The cost of a transfer from z and its gradient, with the arithmetic of spinjax/dynamics: polynomials in
 * each slice's squared half angle, a quaternion pass, and an adjoint pass that stores no trajectory.
 * Needs the vector extensions of GCC or Clang. */

#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2
#endif

/* Independent vectors in flight, which hide the latency of the polynomials. */
#ifndef CHAINS
#define CHAINS 4
#endif

#define EACH_CHAIN _Pragma("GCC unroll 8") for (int c = 0; c < CHAINS; c++)
#define INLINE static inline __attribute__((always_inline))

typedef double Real __attribute__((vector_size(LANES * sizeof(double))));
typedef struct { Real x, y, z; } Vector;
typedef struct { Real w; Vector v; } Quaternion;
typedef struct { Vector h; Real cosine, sinc, bend; } Slice;
/* lever and hz are b1 and the offset, each times half the slice's duration. */
typedef struct { Real lever, hz, weight; Vector goal; } Members;

INLINE Vector cross(Vector a, Vector b) {
    return (Vector){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

INLINE Vector swing(Vector axis, Vector v, Real first, Real second) {
    Vector once = cross(axis, v), twice = cross(axis, once);
    return (Vector){v.x + first * once.x + second * twice.x, v.y + first * once.y + second * twice.y,
                    v.z + first * once.z + second * twice.z};
}

/* Six terms of Stumpff's c2 and c3: exact to rounding for t <= 0.14, which the caller checks. */
INLINE Slice slice_of(const Members *m, double x, double y) {
    Vector h = {m->lever * x, m->lever * y, m->hz};
    Real t = h.z * h.z + h.x * h.x + h.y * h.y;
    Real c2 = ((((t * (-1. / 479001600) + 1. / 3628800) * t - 1. / 40320) * t + 1. / 720) * t - 1. / 24) * t + .5;
    Real c3 = ((((t * (-1. / 6227020800) + 1. / 39916800) * t - 1. / 362880) * t + 1. / 5040) * t - 1. / 120) * t
              + 1. / 6;
    Real cosine = 1. - t * c2;
    return (Slice){h, cosine, 1. - t * c3, c2 + cosine * c3};
}

INLINE Quaternion advanced(Quaternion q, Slice s) {
    Real w = s.cosine, x = s.sinc * s.h.x, y = s.sinc * s.h.y, z = s.sinc * s.h.z;
    return (Quaternion){w * q.w - x * q.v.x - y * q.v.y - z * q.v.z,
                        {w * q.v.x + x * q.w + y * q.v.z - z * q.v.y,
                         w * q.v.y + y * q.w + z * q.v.x - x * q.v.z,
                         w * q.v.z + z * q.w + x * q.v.y - y * q.v.x}};
}

/* Adds the members' errors to the cost, and returns their adjoint at the start of the pulse. */
INLINE Vector score(const Members *m, Quaternion q, Real *cost) {
    Real zero = {0};
    Vector goal = swing(q.v, m->goal, -2. * q.w, zero + 2.);
    *cost += m->weight * (goal.x * goal.x + goal.y * goal.y + (goal.z - 1.) * (goal.z - 1.));
    return (Vector){4. * m->weight * goal.y, -4. * m->weight * goal.x, zero};
}

static void add_block(const Members *restrict m, long slices, const double *restrict controls,
                      Real *restrict cost, Real *restrict pulls) {
    Real zero = {0};
    Quaternion q[CHAINS];
    Vector adjoint[CHAINS];
    EACH_CHAIN q[c] = (Quaternion){zero + 1., {zero, zero, zero}};
    for (long k = 0; k < slices; k++)
        EACH_CHAIN q[c] = advanced(q[c], slice_of(&m[c], controls[2 * k], controls[2 * k + 1]));
    EACH_CHAIN adjoint[c] = score(&m[c], q[c], cost);
    for (long k = 0; k < slices; k++) {
        Real x = pulls[2 * k], y = pulls[2 * k + 1];
        EACH_CHAIN {
            Slice s = slice_of(&m[c], controls[2 * k], controls[2 * k + 1]);
            Real square = s.sinc * s.sinc;
            Vector mean = swing(s.h, adjoint[c], square, s.bend);
            adjoint[c] = swing(s.h, adjoint[c], 2. * s.sinc * s.cosine, 2. * square);
            x += m[c].lever * mean.x;
            y += m[c].lever * mean.y;
        }
        pulls[2 * k] = x;
        pulls[2 * k + 1] = y;
    }
}

static double total(Real values) {
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += values[lane];
    return sum;
}

/* table has one row (offset, b1, weight, goal x, y, z) per member; controls and gradient have one row (x, y)
 * per slice. Returns the cost, or -1 if memory is short. */
double cost_and_gradient(long members, const double *table, long slices, double dt, const double *controls,
                         double *gradient) {
    Real cost = {0}, *pulls = aligned_alloc(sizeof(Real), 2 * slices * sizeof(Real));
    if (!pulls) return -1;
    memset(pulls, 0, 2 * slices * sizeof(Real));
    for (long first = 0; first < members; first += CHAINS * LANES) {
        Members block[CHAINS];
        memset(block, 0, sizeof block); /* unused lanes weigh nothing */
        for (long i = 0; i < CHAINS * LANES && first + i < members; i++) {
            const double *row = table + 6 * (first + i);
            Members *m = &block[i / LANES];
            int lane = i % LANES;
            m->hz[lane] = row[0] * dt / 2;
            m->lever[lane] = row[1] * dt / 2;
            m->weight[lane] = row[2];
            m->goal.x[lane] = row[3];
            m->goal.y[lane] = row[4];
            m->goal.z[lane] = row[5];
        }
        add_block(block, slices, controls, &cost, pulls);
    }
    for (long k = 0; k < 2 * slices; k++) gradient[k] = total(pulls[k]);
    free(pulls);
    return total(cost);
}
