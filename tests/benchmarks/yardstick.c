/* What a careful C program needs for one Herman-Kluk step in a Morse well.
 *
 * Velocity Verlet moves q, p, the action and the stability matrix. The prefactor's branch is a count
 * of the times that M_qp changes its sign. The loop over trajectories is written to be vectorised.
 * It prints the least nanoseconds for one step of one trajectory, and checks the energy.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

enum { BLOCK = 128, BLOCKS = 64, STEPS = 2020, ROUNDS = 5 };
static const double DEPTH = 0.1025, DECAY = 0.00906, DT = 8;

/* exp(x) = 2^n exp(r) with |r| < 0.35, to the last digit. The C library's would not be inlined. */
static inline double exponential(double x) {
    const double rounder = 0x1.8p52;
    double shifted = x * M_LOG2E + rounder, n = shifted - rounder;
    double r = x - n * 0x1.62e42feep-1 - n * 0x1.a39ef35793c76p-33;
    double square = r * r, even = 1 / 479001600.0, odd = 0, factorial = 479001600.0;
#pragma GCC unroll 6
    for (int k = 12; k > 0; k -= 2) { /* two chains, which the CPU runs side by side */
        odd = (k == 12 ? 0 : odd * square) + 1 / (factorial /= k);
        even = even * square + 1 / (factorial /= k - 1);
    }
    double series = even + odd * r;
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits = (bits + 1023) << 52;
    memcpy(&shifted, &bits, sizeof bits);
    return series * shifted;
}

static double q[BLOCK], p[BLOCK], action[BLOCK], turns[BLOCK];
static double qq[BLOCK], qp[BLOCK], pq[BLOCK], pp[BLOCK];

/* A kick for one time, and then a drift for another. */
static void move(double kick, double drift) {
    for (int j = 0; j < BLOCK; j++) {
        double e = exponential(-DECAY * q[j]), y = 1 - e;
        double bend = kick * 2 * DEPTH * DECAY * DECAY * e * (e - y);
        p[j] -= kick * 2 * DEPTH * DECAY * e * y;
        pq[j] -= bend * qq[j];
        pp[j] -= bend * qp[j];
        action[j] += drift / 2 * p[j] * p[j] - kick * DEPTH * y * y;
        q[j] += drift * p[j];
        qq[j] += drift * pq[j];
        double before = qp[j];
        qp[j] += drift * pp[j];
        turns[j] += before * qp[j] < 0 ? 1.0 : 0.0;
    }
}

static double energy(int j) { return p[j] * p[j] / 2 + DEPTH * pow(1 - exp(-DECAY * q[j]), 2); }

int main(void) {
    double least = INFINITY;
    for (int round = 0; round < ROUNDS; round++) {
        clock_t began = clock();
        for (int block = 0; block < BLOCKS; block++) {
            for (int j = 0; j < BLOCK; j++) {
                q[j] = -20 + 0.1 * j;
                p[j] = 0.001 * block;
                qq[j] = pp[j] = 1;
                qp[j] = pq[j] = action[j] = turns[j] = 0;
            }
            double start = energy(0);
            move(DT / 2, DT);
            for (int step = 1; step < STEPS; step++) move(DT, DT);
            move(DT / 2, 0);
            double area = qq[0] * pp[0] - qp[0] * pq[0];
            int is_right = fabs(energy(0) / start - 1) < 1e-3 && fabs(area - 1) < 1e-9;
            if (!is_right || !turns[0] || !action[0]) return 1;
        }
        least = fmin(least, (double)(clock() - began) / CLOCKS_PER_SEC);
    }
    printf("%g\n", least * 1e9 / BLOCK / BLOCKS / STEPS);
}
