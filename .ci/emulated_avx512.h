/* AVX-512 in plain C, for .ci/emulate: SIMDe, and the few intrinsics that it lacks. */
#include <immintrin.h>
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

#define TARGET
#define __m512 simde__m512
#define __m512d simde__m512d
#define __m512i simde__m512i
#define _mm512_cvtepi32_ps(a) __builtin_convertvector((__v16si)(a), simde__m512)
#define _mm512_cvtepi32_pd(a) __builtin_convertvector((__v8si)(a), simde__m512d)
#define _mm512_cvtps_pd(a) __builtin_convertvector((__v8sf)(a), simde__m512d)
#undef _mm512_madd_epi16 /* SIMDe 0.7.4's alias has the wrong arguments */
#define _mm512_madd_epi16 simde_mm512_madd_epi16
