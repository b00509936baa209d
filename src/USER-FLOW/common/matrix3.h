// Vectors of three doubles and 3x3 matrices. Outputs must not overlap inputs.
#ifndef FLOW_COMMON_MATRIX3_H
#define FLOW_COMMON_MATRIX3_H

typedef struct {
  double m[3][3];
} flow_matrix3;

static inline double flow_dot(const double a[3], const double b[3])
{
  return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

// out = row * matrix, such as fractional coordinates times a cell.
static inline void flow_row_times(const double row[3], const flow_matrix3 *matrix, double out[3])
{
  for (int j = 0; j < 3; j++)
    out[j] = row[0] * matrix->m[0][j] + row[1] * matrix->m[1][j] + row[2] * matrix->m[2][j];
}

static inline flow_matrix3 flow_matrix3_product(const flow_matrix3 *a, const flow_matrix3 *b)
{
  flow_matrix3 product;
  for (int i = 0; i < 3; i++) flow_row_times(a->m[i], b, product.m[i]);
  return product;
}

static inline flow_matrix3 flow_matrix3_transpose(const flow_matrix3 *a)
{
  flow_matrix3 transpose;
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++) transpose.m[i][j] = a->m[j][i];
  return transpose;
}

static inline double flow_matrix3_cofactor(const flow_matrix3 *a, int i, int j)
{
  const int i1 = (i + 1) % 3, i2 = (i + 2) % 3, j1 = (j + 1) % 3, j2 = (j + 2) % 3;
  return a->m[i1][j1] * a->m[i2][j2] - a->m[i1][j2] * a->m[i2][j1];
}

static inline double flow_matrix3_determinant(const flow_matrix3 *a)
{
  double determinant = 0;
  for (int j = 0; j < 3; j++) determinant += a->m[0][j] * flow_matrix3_cofactor(a, 0, j);
  return determinant;
}

static inline flow_matrix3 flow_matrix3_inverse(const flow_matrix3 *a)
{
  const double determinant = flow_matrix3_determinant(a);
  flow_matrix3 inverse;
  for (int i = 0; i < 3; i++)
    for (int j = 0; j < 3; j++) inverse.m[j][i] = flow_matrix3_cofactor(a, i, j) / determinant;
  return inverse;
}

#endif
