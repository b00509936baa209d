#include "crystal/bond_order.h"

#include "common/matrix3.h"

#include <math.h>

enum { DEGREE = 6 };

// Schmidt's semi-normalised Legendre function of order m, over sin^m and its value at degree m.
static double legendre(int m, double cosine)
{
  double previous = 0, value = 1;
  for (int l = m + 1; l <= DEGREE; l++) {
    const double next =
        ((2 * l - 1) * cosine * value - sqrt((l - 1) * (l - 1) - m * m) * previous) /
        sqrt(l * l - m * m);
    previous = value;
    value = next;
  }
  return value;
}

void flow_q6_add_bond(const double bond[3], double weight, double components[FLOW_Q6_COMPONENTS])
{
  const double length = sqrt(flow_dot(bond, bond));
  if (length == 0) return;
  const double x = bond[0] / length, y = bond[1] / length, z = bond[2] / length;
  components[DEGREE] += weight * legendre(0, z);
  double real = weight * sqrt(2), imaginary = 0; // a multiple of (x + i y)^m
  for (int m = 1; m <= DEGREE; m++) {
    const double scale = sqrt((2.0 * m - 1) / (2 * m)), turned = real * x - imaginary * y;
    imaginary = scale * (real * y + imaginary * x);
    real = scale * turned;
    const double polar = legendre(m, z);
    components[DEGREE + m] += polar * real;
    components[DEGREE - m] += polar * imaginary;
  }
}
