// Vectors of W floats, in the vector extension of GCC and Clang, and the few shuffles the FFT needs.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <type_traits>
#include <utility>

#ifdef __AVX2__
#include <immintrin.h>
#endif

// For short loops over vectors that must stay in registers.
#ifdef __SANITIZE_ADDRESS__  // with a check on every access, unrolled loops take many minutes to compile
#define UNROLLED
#else
#define UNROLLED _Pragma("GCC unroll 16")
#endif

namespace spade {

#if defined(__AVX512F__)
constexpr int native_lanes = 16;
#elif defined(__AVX2__)
constexpr int native_lanes = 8;
#else
constexpr int native_lanes = 4;  // SSE2, NEON
#endif

// A struct of its own, since GCC ignores a dependent vector_size inside the template that declares it.
template <class T, int Lanes>
struct VectorOf {
    typedef T type __attribute__((vector_size(sizeof(T) * Lanes)));
};

template <int W>
struct Simd {
    using Real = typename VectorOf<float, W>::type;
    using Int = typename VectorOf<std::int32_t, W>::type;

    struct Complex {
        Real re, im;
        Complex operator+(const Complex& other) const { return {re + other.re, im + other.im}; }
        Complex operator-(const Complex& other) const { return {re - other.re, im - other.im}; }
        Complex operator*(Real factor) const { return {re * factor, im * factor}; }
        Real power() const { return re * re + im * im; }
        Complex where(Int keep) const { return {Real(Int(re) & keep), Real(Int(im) & keep)}; }
    };

    static Real splat(float value) { return value - Real{}; }

    static Real max(Real a, Real b) { return a > b ? a : b; }
    static Real min(Real a, Real b) { return a < b ? a : b; }

    static Real load(const float* values) {
        Real vector;
        std::memcpy(&vector, values, sizeof vector);
        return vector;
    }

    static void store(float* values, Real vector) { std::memcpy(values, &vector, sizeof vector); }

    // Of a positive, normal x: its exponent, and the series of atanh for a mantissa within √2 of 1.
    static Real log(Real x) {
        const Int exponent = (Int(x) - 0x3f3504f3) >> 23;
        const Real mantissa = Real(Int(x) - exponent * (1 << 23)), t = (mantissa - 1) / (mantissa + 1), s = t * t;
        return 0.69314718f * __builtin_convertvector(exponent, Real) +
               t * (2 + s * (2.f / 3 + s * (2.f / 5 + s * (2.f / 7))));
    }

    // A power of two, times Taylor's series for the rest. It saturates within the normal numbers.
    static Real exp(Real x) {
        x = min(max(x, splat(-80)), splat(80));
        const Int biased = __builtin_convertvector(x * 1.44269504f + 127.5f, Int);
        const Real r = x - 0.69314718f * __builtin_convertvector(biased - 127, Real);
        return Real(biased << 23) *
               (1 + r * (1 + r * (1.f / 2 + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120 + r * (1.f / 720)))))));
    }

    static Real sqrt(Real x) {
#ifdef __AVX512F__
        if constexpr (W == 16) return _mm512_maskz_sqrt_ps(0xffff, x);
#endif
#ifdef __AVX2__
        if constexpr (W == 8) return _mm256_sqrt_ps(x);
#endif
        for (int lane = 0; lane < W; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
        return x;
    }

    template <class Vector>
    static auto sum(Vector vector) {
        using Element = std::decay_t<decltype(vector[0])>;
        typename VectorOf<Element, 4>::type quarters[W / 4], total{};
        std::memcpy(quarters, &vector, sizeof vector);
        for (auto quarter : quarters) total += quarter;
        return total[0] + total[1] + (total[2] + total[3]);
    }

    // The first P values, in the lanes where `deal` puts their nodes: repeated along the vector, but
    // with eight lanes, half of them along each half. Compilers do not find the broadcast loads alone.
    template <int P>
    static Real repeat(const float* values) {
#ifdef __AVX512F__
        if constexpr (W == 16 && P == 8) return _mm512_maskz_broadcast_f32x8(0xffff, _mm256_loadu_ps(values));
        if constexpr (W == 16 && P == 4) return _mm512_maskz_broadcast_f32x4(0xffff, _mm_loadu_ps(values));
#endif
#ifdef __AVX2__
        if constexpr (W == 8 && P == 2) return _mm256_blend_ps(splat(values[0]), splat(values[1]), 0xf0);
        if constexpr (W == 8 && P == 4) return _mm256_blend_ps(repeat_pair(values), repeat_pair(values + 2), 0xf0);
#endif
        return P == 2 ? repeat_pair(values) : load(values);
    }

    // a and b each hold P nodes. Afterwards a holds the first halves of all 2P, and b the second.
    // With eight lanes a zip would cost twice as much, since it crosses the middle of the vector.
    template <int P>
    static void deal(Real& a, Real& b) {
        permute(a, b, std::conditional_t<W != 8, Zip<W>, std::conditional_t<P == 1, Halves, Zip<4>>>{}, Lanes{});
    }

    template <int P>
    static void undeal(Real& a, Real& b) {
        permute(a, b, std::conditional_t<W != 8, Unzip<W>, std::conditional_t<P == 1, Halves, Unzip<4>>>{}, Lanes{});
    }

    // a0 a1 a2 a3, b0 b1 b2 b3  ->  a0 b0 a1 b1, a2 b2 a3 b3
    static void zip(Real& a, Real& b) { permute(a, b, Zip<W>{}, Lanes{}); }
    static void unzip(Real& a, Real& b) { permute(a, b, Unzip<W>{}, Lanes{}); }

    // N rows of W lanes become W rows of N values, and back. N is a power of two.
    template <std::size_t N>
    static void interleave(std::array<Real, N>& rows) {
        UNROLLED for (std::size_t round = 1; round < N; round *= 2) {
            const std::array<Real, N> old = rows;
            UNROLLED for (std::size_t i = 0; i < N / 2; ++i)
                zip(rows[2 * i] = old[i], rows[2 * i + 1] = old[i + N / 2]);
        }
    }

    template <std::size_t N>
    static void deinterleave(std::array<Real, N>& rows) {
        UNROLLED for (std::size_t round = 1; round < N; round *= 2) {
            const std::array<Real, N> old = rows;
            UNROLLED for (std::size_t i = 0; i < N / 2; ++i)
                unzip(rows[i] = old[2 * i], rows[i + N / 2] = old[2 * i + 1]);
        }
    }

  private:
    using Lanes = std::make_integer_sequence<int, W>;

    // Where each lane of the two results comes from. These two work within each group of G lanes.
    template <int G>
    struct Zip {
        static constexpr int source(int lane) {
            return lane % W / G * G + lane / W * G / 2 + lane % G / 2 + lane % 2 * W;
        }
    };
    template <int G>
    struct Unzip {
        static constexpr int source(int lane) {
            return lane % W / G * G + lane * 2 % G + lane / W + lane % G * 2 / G * W;
        }
    };
    struct Halves {
        static constexpr int source(int lane) { return lane % (W / 2) + lane / W * W / 2 + lane % W * 2 / W * W; }
    };

    static Real repeat_pair(const float* values) {
        std::int64_t pair;
        std::memcpy(&pair, values, sizeof pair);
        return Real(pair + typename VectorOf<std::int64_t, W / 2>::type{});
    }

    template <class Order, int... Lane>
    static void permute(Real& a, Real& b, Order, std::integer_sequence<int, Lane...>) {
#ifdef __clang__
        Real first = __builtin_shufflevector(a, b, Order::source(Lane)...);
        b = __builtin_shufflevector(a, b, Order::source(W + Lane)...);
#else
        Real first = __builtin_shuffle(a, b, Int{Order::source(Lane)...});
        b = __builtin_shuffle(a, b, Int{Order::source(W + Lane)...});
#endif
        a = first;
    }
};

}  // namespace spade
