/* An AMPL function library with scaled("square" or "cube", x, a) = a x^2 or a x^3, inverse(x) = 1/x for x > 0,
   and the gamma function under GSL's name.
   The two structures hold the leading members of those in the AMPL solver library's funcadd.h. */
#include <math.h>
#include <string.h>

typedef struct {
    int n, nr, *at;
    double *ra;
    const char **sa;
    double *derivs, *hes;
    void *unused[5];
    const char *error;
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

static double inverse(Arguments *given) {
    double x = given->ra[0];
    if (x <= 0) {
        given->error = "x must be positive";
        return 0;
    }
    if (given->derivs) given->derivs[0] = -1 / (x * x);
    if (given->hes) given->error = "\"no second derivative";
    return 1 / x;
}

/* Digamma and trigamma by their recurrences, and their asymptotic series beyond 100. */
static double gamma_function(Arguments *given) {
    double x = given->ra[0], value = tgamma(x), first = 0, second = 0;
    for (; x < 100; x++) first -= 1 / x, second += 1 / (x * x);
    first += log(x) - 1 / (2 * x) - 1 / (12 * x * x) + 1 / (120 * pow(x, 4));
    second += 1 / x + 1 / (2 * x * x) + 1 / (6 * pow(x, 3));
    if (given->derivs) given->derivs[0] = value * first;
    if (given->hes) given->hes[0] = value * (first * first + second);
    return value;
}

void funcadd_ASL(Exports *exports) {
    exports->add("scaled", scaled, 1 /* takes strings */, 3, 0, exports);
    exports->add("inverse", inverse, 0, 1, 0, exports);
    exports->add("gsl_sf_gamma", gamma_function, 0, 1, 0, exports);
}
