/* An AMPL function library with one function, scaled("square" or "cube", x, a) = a x^2 or a x^3.
   The two structures hold the leading members of those in the AMPL solver library's funcadd.h. */
#include <string.h>

typedef struct {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs, *hes;
} Arguments;

typedef struct Exports Exports;
struct Exports {
    void *standard_error;
    void (*add)(const char *, double (*)(Arguments *), int, int, void *, Exports *);
};

static double scaled(Arguments *given) {
    double x = given->ra[0], a = given->ra[1];
    int power = strcmp(given->sa[0], "cube") ? 2 : 3;
    double lower = power == 3 ? x : 1; /* x to the power less 2 */
    if (given->derivs) {
        given->derivs[0] = a * power * lower * x;
        given->derivs[1] = lower * x * x;
    }
    if (given->hes) {
        given->hes[0] = a * power * (power - 1) * lower;
        given->hes[1] = power * lower * x;
        given->hes[2] = 0;
    }
    return a * lower * x * x;
}

void funcadd_ASL(Exports *exports) { exports->add("scaled", scaled, 1 /* takes strings */, 3, 0, exports); }
