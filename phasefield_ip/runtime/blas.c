/* Replacements for three BLAS routines, as MUMPS calls them. See blas.py. */
#define _GNU_SOURCE
#include <link.h>
#include <string.h>

typedef void Gemm(const char *, const char *, const int *, const int *, const int *,
                  const double *, const double *, const int *, const double *, const int *,
                  const double *, double *, const int *);
typedef void Trsm(const char *, const char *, const char *, const char *, const int *, const int *,
                  const double *, const double *, const int *, double *, const int *);
static Gemm *gemm;
static Trsm *trsm;

/* A diagonal block of at most this size is computed whole. Its scratch copy fits the L1 cache. */
enum { SMALL = 32 };
/* A panel of at most TALLEST rows is solved in pieces of BLOCK by ABREAST, which fit there too. */
enum { BLOCK = 16, TALLEST = 128, ABREAST = 96 };

static int is(const char *option, char letter) { return (*option & ~32) == letter; }

/* Forward substitution reads a factor upwards in memory, and back substitution downwards, in pieces
   too short for the processor to foresee. So they ask for the entries that lie so far AHEAD. */
enum { AHEAD = 1024, CACHE_LINE = 8 };

static void fetch(const double *a, long size) {
  for (long i = 0; i < size; i += CACHE_LINE) __builtin_prefetch(a + i);
}

static double dot(const double *a, const double *b, long size) {
  double sum = 0;
#pragma omp simd reduction(+ : sum)
  for (long i = 0; i < size; i++) sum += a[i] * b[i];
  return sum;
}

/* One triangle of C = alpha op(A) op(B) + beta C, by halving it into rectangles for dgemm. */
void blocked_gemmt(const char *uplo, const char *ta, const char *tb, const int *n, const int *k,
                   const double *alpha, const double *a, const int *lda, const double *b,
                   const int *ldb, const double *beta, double *c, const int *ldc) {
  const int upper = is(uplo, 'U');
  if (*n <= 0) return;
  if (*n <= SMALL) {
    double whole[SMALL * SMALL];
    const double zero = 0;
    gemm(ta, tb, n, n, k, alpha, a, lda, b, ldb, &zero, whole, n);
    for (long j = 0; j < *n; j++) {
      double *column = c + j * *ldc;
      for (long i = upper ? 0 : j; i < (upper ? j + 1 : *n); i++)
        column[i] = (*beta == 0 ? 0 : *beta * column[i]) + whole[i + j * *n];
    }
    return;
  }
  const int first = (*n / 2 + 7) / 8 * 8, second = *n - first;
  const long columns = (long)first * *ldc;
  const double *a2 = a + (is(ta, 'N') ? first : (long)first * *lda);
  const double *b2 = b + (is(tb, 'N') ? (long)first * *ldb : first);
  blocked_gemmt(uplo, ta, tb, &first, k, alpha, a, lda, b, ldb, beta, c, ldc);
  if (upper)
    gemm(ta, tb, &first, &second, k, alpha, a, lda, b2, ldb, beta, c + columns, ldc);
  else
    gemm(ta, tb, &second, &first, k, alpha, a2, lda, b, ldb, beta, c + first, ldc);
  blocked_gemmt(uplo, ta, tb, &second, k, alpha, a2, lda, b2, ldb, beta, c + columns + first, ldc);
}

/* C += alpha op(A) b for one column b, without the copies that dgemm makes. */
void vector_gemm(const char *ta, const char *tb, const int *m, const int *n, const int *k,
                 const double *alpha, const double *a, const int *lda, const double *b,
                 const int *ldb, const double *beta, double *restrict c, const int *ldc) {
  const long rows = *m, depth = *k, stride = *lda;
  if (*n != 1 || !is(tb, 'N') || (*beta != 0 && *beta != 1)) {
    gemm(ta, tb, m, n, k, alpha, a, lda, b, ldb, beta, c, ldc);
    return;
  }
  if (*beta == 0) memset(c, 0, rows * sizeof *c);
  if (is(ta, 'N')) {
    long j = depth;
    for (; j >= 4; j -= 4) {
      const double *p = a + (j - 4) * stride, *q = p + stride, *r = q + stride, *s = r + stride;
      const double factor = *alpha, w = b[j - 4], x = b[j - 3], y = b[j - 2], z = b[j - 1];
      fetch(p - AHEAD, 4 * rows);
      for (long i = 0; i < rows; i++) c[i] += factor * (p[i] * w + q[i] * x + r[i] * y + s[i] * z);
    }
    fetch(a - AHEAD, j * rows);
    while (j--)
      for (long i = 0; i < rows; i++) c[i] += *alpha * b[j] * a[i + j * stride];
    return;
  }
  long i = 0;
  for (; i + 4 <= rows; i += 4) {
    const double *p = a + i * stride, *q = p + stride, *r = q + stride, *s = r + stride;
    fetch(p + AHEAD, 4 * depth);
    double w = 0, x = 0, y = 0, z = 0;
#pragma omp simd reduction(+ : w, x, y, z)
    for (long j = 0; j < depth; j++)
      w += p[j] * b[j], x += q[j] * b[j], y += r[j] * b[j], z += s[j] * b[j];
    c[i] += *alpha * w, c[i + 1] += *alpha * x, c[i + 2] += *alpha * y, c[i + 3] += *alpha * z;
  }
  fetch(a + i * stride + AHEAD, (rows - i) * depth);
  for (; i < rows; i++) c[i] += *alpha * dot(a + i * stride, b, depth);
}

/* B = inv(A') B for a unit upper triangle A. Each small diagonal block is inverted, so that all
   the work is in dgemm. */
static void forward_panel(int m, int n, const double *a, long lda, double *b, const int *ldb) {
  const double one = 1, minus_one = -1, zero = 0;
  const int block = BLOCK;
  for (int top = 0; top < m; top += BLOCK) {
    const int rows = m - top < BLOCK ? m - top : BLOCK;
    double inverse[BLOCK][BLOCK] = {{0}}, above[TALLEST][BLOCK], copy[ABREAST][BLOCK];
    for (long c = 0; c < rows; c++) {
      inverse[c][c] = 1;
      for (long i = 0; i < top; i++) above[i][c] = a[i + (top + c) * lda];
    }
    for (long j = 1; j < rows; j++)
      for (long i = 0; i < j; i++)
        for (long c = 0; c <= i; c++) inverse[c][j] -= a[top + i + (top + j) * lda] * inverse[c][i];
    for (long first = 0; first < n; first += ABREAST) {
      const int count = n - first < ABREAST ? n - first : ABREAST;
      double *part = b + first * *ldb;
      for (long c = 0; c < count; c++)
        for (long i = 0; i < rows; i++) copy[c][i] = part[top + i + c * *ldb];
      if (top)
        gemm("N", "N", &rows, &count, &top, &minus_one, *above, &block, part, ldb, &one, *copy,
             &block);
      gemm("N", "N", &rows, &count, &rows, &one, *inverse, &block, *copy, &block, &zero, part + top,
           ldb);
    }
  }
}

/* Substitution with a unit upper triangle. Any other case goes to dtrsm. */
void unit_trsm(const char *side, const char *uplo, const char *ta, const char *diag, const int *m,
               const int *n, const double *alpha, const double *a, const int *lda, double *b,
               const int *ldb) {
  const int unit_upper = *alpha == 1 && is(side, 'L') && is(uplo, 'U') && is(diag, 'U');
  if (unit_upper && *n > 1 && !is(ta, 'N') && *m <= TALLEST) {
    forward_panel(*m, *n, a, *lda, b, ldb);
  } else if (!unit_upper || *n != 1) {
    trsm(side, uplo, ta, diag, m, n, alpha, a, lda, b, ldb);
  } else if (is(ta, 'N')) {
    for (long j = *m - 1; j > 0; j--) {
      const double known = b[j], *column = a + j * *lda;
      fetch(column - AHEAD, *m);
#pragma omp simd
      for (long i = 0; i < j; i++) b[i] -= column[i] * known;
    }
  } else {
    for (long j = 1; j < *m; j++) {
      fetch(a + j * *lda + AHEAD, *m);
      b[j] -= dot(a + j * *lda, b, j);
    }
  }
}

typedef struct {
  int redirects, gemmt_left;
} Survey;

/* Point a PETSc or MUMPS library's own imports at the replacements, and count those of dgemmt that
   stay. A table that the loader has made read-only is left as it is. */
static int redirect(struct dl_phdr_info *library, size_t size, void *data) {
  Survey *survey = data;
  const char *file = strrchr(library->dlpi_name, '/');
  if (!file || !(strstr(file, "libpetsc") || strstr(file, "libdmumps"))) return 0;
  const Elf64_Dyn *entry = NULL;
  Elf64_Addr locked = 0, locked_end = 0;
  for (int i = 0; i < library->dlpi_phnum; i++) {
    const Elf64_Phdr *segment = &library->dlpi_phdr[i];
    if (segment->p_type == PT_DYNAMIC) entry = (void *)(library->dlpi_addr + segment->p_vaddr);
    if (segment->p_type == PT_GNU_RELRO)
      locked = segment->p_vaddr, locked_end = segment->p_vaddr + segment->p_memsz;
  }
  Elf64_Xword table[DT_NUM] = {0};
  for (; entry && entry->d_tag != DT_NULL; entry++)
    if (entry->d_tag < DT_NUM) table[entry->d_tag] = entry->d_un.d_val;
  if (table[DT_SYMTAB] < library->dlpi_addr) return 0;
  const Elf64_Sym *symbols = (void *)table[DT_SYMTAB];
  /* A library that was compiled with -fno-plt has its imports in the second list. */
  const Elf64_Rela *lists[] = {(void *)table[DT_JMPREL], (void *)table[DT_RELA]};
  const size_t bytes[] = {table[DT_PLTREL] == DT_RELA ? table[DT_PLTRELSZ] : 0, table[DT_RELASZ]};
  for (int list = 0; list < 2; list++)
    for (size_t i = 0; i < bytes[list] / sizeof(Elf64_Rela); i++) {
      const Elf64_Rela *import = lists[list] + i;
      const char *name = (char *)table[DT_STRTAB] + symbols[ELF64_R_SYM(import->r_info)].st_name;
      void **slot = (void **)(library->dlpi_addr + import->r_offset);
      const int is_locked = import->r_offset >= locked && import->r_offset < locked_end;
      if (survey->redirects && list == 0 && !is_locked) {
        if (!strcmp(name, "dgemmt_")) *slot = blocked_gemmt;
        if (!strcmp(name, "dgemm_")) *slot = vector_gemm;
        if (!strcmp(name, "dtrsm_")) *slot = unit_trsm;
      }
      survey->gemmt_left += !strcmp(name, "dgemmt_") && *slot != blocked_gemmt;
    }
  return 0;
}

/* Returns the number of imports that still lead to OpenBLAS's dgemmt. */
int install(Gemm *own_gemm, Trsm *own_trsm, int redirects) {
  Survey survey = {redirects, 0};
  gemm = own_gemm, trsm = own_trsm;
  dl_iterate_phdr(redirect, &survey);
  return survey.gemmt_left;
}
