/* Lorenz-96 as an external model. Build it with: cc -O2 -o lorenz96 lorenz96.c
 *
 * Usage: lorenz96 FORCING DT
 * Each request is two 64-bit integers (members, size), then the members as doubles. The reply has the same form. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

static void fail(const char *message) {
    fprintf(stderr, "lorenz96: %s\n", message);
    exit(1);
}

static void tendency(int64_t n, double forcing, const double *x, double *rate) {
    for (int64_t i = 0; i < n; i++)
        rate[i] = (x[(i + 1) % n] - x[(i + n - 2) % n]) * x[(i + n - 1) % n] - x[i] + forcing;
}

/* One step of fourth-order Runge-Kutta, in place. `work` has room for 5 n values. */
static void step(int64_t n, double forcing, double dt, double *x, double *work) {
    double *k1 = work, *k2 = work + n, *k3 = work + 2 * n, *k4 = work + 3 * n, *trial = work + 4 * n;
    tendency(n, forcing, x, k1);
    for (int64_t i = 0; i < n; i++) trial[i] = x[i] + dt / 2 * k1[i];
    tendency(n, forcing, trial, k2);
    for (int64_t i = 0; i < n; i++) trial[i] = x[i] + dt / 2 * k2[i];
    tendency(n, forcing, trial, k3);
    for (int64_t i = 0; i < n; i++) trial[i] = x[i] + dt * k3[i];
    tendency(n, forcing, trial, k4);
    for (int64_t i = 0; i < n; i++) x[i] += dt / 6 * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i]);
}

int main(int argc, char **argv) {
    if (argc != 3) fail("usage: lorenz96 FORCING DT");
    double forcing = atof(argv[1]), dt = atof(argv[2]);

    int64_t header[2];
    while (fread(header, sizeof *header, 2, stdin) == 2) {
        int64_t members = header[0], n = header[1];
        if (n < 4) fail("the size must be at least 4");
        size_t count = (size_t)(members * n);
        double *states = malloc(count * sizeof *states), *work = malloc(5 * (size_t)n * sizeof *work);
        if (!states || !work) fail("out of memory");
        if (fread(states, sizeof *states, count, stdin) != count) fail("the request was cut short");

        for (int64_t member = 0; member < members; member++) step(n, forcing, dt, states + member * n, work);

        fwrite(header, sizeof *header, 2, stdout);
        fwrite(states, sizeof *states, count, stdout);
        fflush(stdout);
        free(states);
        free(work);
    }
    return 0;
}
