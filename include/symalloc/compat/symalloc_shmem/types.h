/* The type tables of OpenSHMEM 1.6. A list calls X(A, NAME, TYPE) for each of its types.
 *
 * A *_DISTINCT list has each C type once, for generics and overloads; the full list adds the
 * typedefs. Names start with an underscore so that no macro of the program's can replace them. */
#ifndef SYMALLOC_SHMEM_TYPES_H_
#define SYMALLOC_SHMEM_TYPES_H_

#include <stddef.h>
#include <stdint.h>

__extension__ typedef float _Complex symalloc_complexf;
__extension__ typedef double _Complex symalloc_complexd;

/* clang-format off */
#define SYMALLOC_FLOATS(X, A) X(A, _float, float) X(A, _double, double)
#define SYMALLOC_REALS(X, A) SYMALLOC_FLOATS(X, A) X(A, _longdouble, long double)
#define SYMALLOC_COMPLEXES(X, A) \
  X(A, _complexf, symalloc_complexf) X(A, _complexd, symalloc_complexd)
#define SYMALLOC_SIGNED_WORDS(X, A) X(A, _int, int) X(A, _long, long) X(A, _longlong, long long)
#define SYMALLOC_UNSIGNED_WORDS(X, A) \
  X(A, _uint, unsigned int) X(A, _ulong, unsigned long) X(A, _ulonglong, unsigned long long)
#define SYMALLOC_SHORTS(X, A) X(A, _short, short) X(A, _ushort, unsigned short)
#define SYMALLOC_INT32_64(X, A) X(A, _int32, int32_t) X(A, _int64, int64_t)
#define SYMALLOC_UINT32_64(X, A) X(A, _uint32, uint32_t) X(A, _uint64, uint64_t)
#define SYMALLOC_INT8_16(X, A) X(A, _int8, int8_t) X(A, _int16, int16_t)
#define SYMALLOC_UINT8_16(X, A) X(A, _uint8, uint8_t) X(A, _uint16, uint16_t)
#define SYMALLOC_WORD_TYPEDEFS(X, A) \
  SYMALLOC_INT32_64(X, A) SYMALLOC_UINT32_64(X, A) X(A, _size, size_t) X(A, _ptrdiff, ptrdiff_t)

/* Atomics: standard, extended and bitwise. */
#define SYMALLOC_AMO_DISTINCT(X, A) SYMALLOC_SIGNED_WORDS(X, A) SYMALLOC_UNSIGNED_WORDS(X, A)
#define SYMALLOC_AMO_TYPES(X, A) SYMALLOC_AMO_DISTINCT(X, A) SYMALLOC_WORD_TYPEDEFS(X, A)
#define SYMALLOC_EXTENDED_AMO_DISTINCT(X, A) SYMALLOC_AMO_DISTINCT(X, A) SYMALLOC_FLOATS(X, A)
#define SYMALLOC_EXTENDED_AMO_TYPES(X, A) SYMALLOC_AMO_TYPES(X, A) SYMALLOC_FLOATS(X, A)
#define SYMALLOC_BITWISE_AMO_DISTINCT(X, A) SYMALLOC_UNSIGNED_WORDS(X, A) SYMALLOC_INT32_64(X, A)
#define SYMALLOC_BITWISE_AMO_TYPES(X, A) \
  SYMALLOC_BITWISE_AMO_DISTINCT(X, A) SYMALLOC_UINT32_64(X, A)

/* Wait and test. */
#define SYMALLOC_WAIT_DISTINCT(X, A) SYMALLOC_AMO_DISTINCT(X, A) SYMALLOC_SHORTS(X, A)
#define SYMALLOC_WAIT_TYPES(X, A) SYMALLOC_WAIT_DISTINCT(X, A) SYMALLOC_WORD_TYPEDEFS(X, A)

/* Puts, gets, collectives that move data, and the minimum and maximum. */
#define SYMALLOC_RMA_DISTINCT(X, A) \
  SYMALLOC_WAIT_DISTINCT(X, A) SYMALLOC_REALS(X, A) \
  X(A, _char, char) X(A, _schar, signed char) X(A, _uchar, unsigned char)
#define SYMALLOC_RMA_TYPES(X, A) \
  SYMALLOC_RMA_DISTINCT(X, A) SYMALLOC_WORD_TYPEDEFS(X, A) \
  SYMALLOC_INT8_16(X, A) SYMALLOC_UINT8_16(X, A)

/* Sums, products and scans; then and, or and xor. */
#define SYMALLOC_SUM_DISTINCT(X, A) SYMALLOC_RMA_DISTINCT(X, A) SYMALLOC_COMPLEXES(X, A)
#define SYMALLOC_SUM_TYPES(X, A) SYMALLOC_RMA_TYPES(X, A) SYMALLOC_COMPLEXES(X, A)
#define SYMALLOC_BITWISE_DISTINCT(X, A) \
  SYMALLOC_BITWISE_AMO_DISTINCT(X, A) SYMALLOC_INT8_16(X, A) \
  X(A, _uchar, unsigned char) X(A, _ushort, unsigned short)
#define SYMALLOC_BITWISE_TYPES(X, A) \
  SYMALLOC_BITWISE_DISTINCT(X, A) SYMALLOC_UINT8_16(X, A) SYMALLOC_UINT32_64(X, A) \
  X(A, _size, size_t)

/* The deprecated reductions. */
#define SYMALLOC_OLD_BITWISE_TYPES(X, A) SYMALLOC_SIGNED_WORDS(X, A) X(A, _short, short)
#define SYMALLOC_OLD_ORDERED_TYPES(X, A) SYMALLOC_OLD_BITWISE_TYPES(X, A) SYMALLOC_REALS(X, A)
#define SYMALLOC_OLD_SUM_TYPES(X, A) SYMALLOC_OLD_ORDERED_TYPES(X, A) SYMALLOC_COMPLEXES(X, A)

/* Here NAME is the size in bits, and TYPE is any type of that size. */
#define SYMALLOC_OLD_SIZES(X, A) X(A, 32, char[4]) X(A, 64, char[8])
#define SYMALLOC_SIZES(X, A) \
  X(A, 8, char) X(A, 16, char[2]) SYMALLOC_OLD_SIZES(X, A) X(A, 128, char[16])
/* clang-format on */

#endif /* SYMALLOC_SHMEM_TYPES_H_ */
