/* The operators and casts that GCC and Clang have for AVX2's vectors, as C++ for MSVC. */
#define restrict __restrict

struct vf;
struct vi;

struct vb {
    __m256i v;
    vb() = default;
    vb(__m256i bits) : v(bits) {}
    explicit vb(__m256 bits) : v(_mm256_castps_si256(bits)) {}
    explicit vb(const vi &bits);
    operator __m256i() const { return v; }
};

struct vi {
    __m256i v;
    vi() = default;
    explicit vi(__m256i bits) : v(bits) {}
    explicit vi(__m256 bits) : v(_mm256_castps_si256(bits)) {}
    explicit vi(const vf &bits);
};

struct vf {
    __m256 v;
    vf() = default;
    vf(__m256 values) : v(values) {}
    vf(float value) : v(_mm256_set1_ps(value)) {}
    explicit vf(__m256i bits) : v(_mm256_castsi256_ps(bits)) {}
    explicit vf(vb bits) : vf(bits.v) {}
    explicit vf(vi bits) : vf(bits.v) {}
    operator __m256() const { return v; }
};

struct vd {
    __m256d v;
    vd() = default;
    vd(__m256d values) : v(values) {}
    operator __m256d() const { return v; }
};

inline vb::vb(const vi &bits) : v(bits.v) {}
inline vi::vi(const vf &bits) : vi(bits.v) {}

#define OPERATOR(type, sign, intrinsic)                                                   \
    PDCI_INLINE type operator sign(type a, type b) { return type(intrinsic(a.v, b.v)); } \
    PDCI_INLINE type &operator sign##=(type &a, type b) { return a = a sign b; }

OPERATOR(vf, +, _mm256_add_ps)
OPERATOR(vf, -, _mm256_sub_ps)
OPERATOR(vf, *, _mm256_mul_ps)
OPERATOR(vf, /, _mm256_div_ps)
OPERATOR(vd, +, _mm256_add_pd)
OPERATOR(vd, -, _mm256_sub_pd)
OPERATOR(vd, *, _mm256_mul_pd)
OPERATOR(vi, +, _mm256_add_epi32)
OPERATOR(vi, -, _mm256_sub_epi32)
OPERATOR(vi, &, _mm256_and_si256)
OPERATOR(vb, |, _mm256_or_si256)
PDCI_INLINE vi operator>>(vi a, int bits) { return vi(_mm256_srai_epi32(a.v, bits)); }
PDCI_INLINE vi operator<<(vi a, int bits) { return vi(_mm256_slli_epi32(a.v, bits)); }
