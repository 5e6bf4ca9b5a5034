/* Which kernels this CPU can run. */
#include "kernels.h"

#if defined(PDCI_HAS_X86)
#include <cpuid.h>
#elif defined(PDCI_HAS_NEON) && defined(__linux__)
#include <sys/auxv.h>
#endif

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "pdci needs a little-endian CPU"
#endif

extern const pdci_kernels pdci_portable, pdci_avx2, pdci_avx512, pdci_avx512_vnni, pdci_neon;

uint8_t pdci_kept_lanes[256][8];

static void list_kept_lanes(void) {
    for (int mask = 0; mask < 256; mask++)
        for (int lane = 0, kept = 0; lane < 8; lane++)
            if (mask >> lane & 1) pdci_kept_lanes[mask][kept++] = (uint8_t)lane;
}

#if defined(PDCI_HAS_X86)
static void add_vector_kernels(const pdci_kernels **tables) {
    unsigned a, b, c, d;
    /* __builtin_cpu_supports also asks whether the system saves the wide registers. */
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
        !__builtin_cpu_supports("bmi") || !__get_cpuid(1, &a, &b, &c, &d) || !(c & bit_F16C))
        return;
    tables[0] = &pdci_avx2;
#ifdef PDCI_EMULATED
    tables[1] = &PDCI_EMULATED;
#else
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
        __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl"))
        tables[1] = __builtin_cpu_supports("avx512vnni") ? &pdci_avx512_vnni : &pdci_avx512;
#endif
}
#elif defined(PDCI_HAS_NEON) && defined(__ARM_FEATURE_DOTPROD)
static void add_vector_kernels(const pdci_kernels **tables) { tables[0] = &pdci_neon; }
#elif defined(PDCI_HAS_NEON) && defined(HWCAP_ASIMDDP)
static void add_vector_kernels(const pdci_kernels **tables) {
    if (getauxval(AT_HWCAP) & HWCAP_ASIMDDP) tables[0] = &pdci_neon;
}
#else
static void add_vector_kernels(const pdci_kernels **tables) { (void)tables; }
#endif

const pdci_kernels *pdci_supported_kernels(int number) {
    static const pdci_kernels *tables[3];
    if (!tables[0]) {
        list_kept_lanes();
        tables[0] = &pdci_portable;
        add_vector_kernels(tables + 1);
    }
    return number < 3 ? tables[number] : NULL;
}
