// Three taps and a rectifier by Winograd's F(4, 3): six matrix products give four rows, in place of twelve.
//
// Taps and rows are polynomials, which are multiplied at the points 0, ±a, ±b and ∞. With a = √½ and b = √2,
// rounding errors are far smaller than with the usual 1 and 2.
#pragma once

#include <memory>
#include <vector>

#include "matrix.hpp"

namespace spade {

template <int W>
class Winograd {
    using S = Simd<W>;
    using Real = typename S::Real;
    static constexpr size_t points = 6, rows = 4;
    static constexpr size_t batch = W == 16 ? 24 : 12;  // groups of rows: whole tiles, and little of the cache
    static constexpr float a = 0.70710678f, b = 1.41421356f;

  public:
    // Short signals leave groups half empty, and few do not repay transforming the matrix.
    static bool pays(size_t frames, size_t period, size_t inputs, size_t dilation) {
        if (!frames || inputs % W || dilation >= period) return false;
        const size_t groups = period / (rows * dilation) * dilation + std::min(period % (rows * dilation), dilation);
        return (points + 2) * (frames / period * groups + 4) < 3 * frames;
    }

    // The arguments are those of `convolve`.
    static void run(const float* x, size_t frames, size_t period, size_t inputs, const float* matrix, size_t outputs,
                    size_t dilation, float* result) {
        const size_t tap = inputs * outputs / W, in = inputs / W, out = outputs / W;
        const std::unique_ptr<Real[]> room(new Real[points * (tap + batch * (in + out))]);
        Real *const taps = room.get(), *const factors = taps + points * tap;
        Real* const products = factors + points * batch * in;
        transform_taps(matrix, tap, taps);
        const std::vector<float> zeros(inputs);

        struct Group {
            float* first;
            size_t size;
        } groups[batch];
        size_t count = 0;
        const auto finish = [&] {
            for (size_t p = 0; p < points; ++p)
                multiply<W, 1>(
                    floats(taps + p * tap), false, inputs, outputs, count,
                    [=](size_t group) { return std::array{floats(factors + (group * points + p) * in)}; },
                    [=](size_t group, size_t at, Real sum) { products[(group * points + p) * out + at / W] = sum; });
            for (size_t group = 0; group < count; ++group)
                combine(products + group * points * out, out, matrix + 3 * inputs * outputs, groups[group].first,
                        groups[group].size, dilation * outputs);
            count = 0;
        };
        for (size_t signal = 0; signal < frames; signal += period)
            for (size_t start = 0; start < period; start += rows * dilation)
                for (size_t first = start; first < std::min(start + dilation, period); ++first) {
                    const float* seen[points];
                    size_t size = 0;
                    UNROLLED for (size_t i = 0; i < points; ++i) {
                        const size_t place = first + i * dilation - dilation;  // before the start, it wraps around
                        seen[i] = place < period ? x + (signal + place) * inputs : zeros.data();
                        size += i > 0 && i <= rows && place < period;
                    }
                    transform_rows(seen, in, factors + count * points * in);
                    groups[count++] = {result + (signal + first) * outputs, size};
                    if (count == batch) finish();
                }
        finish();
    }

  private:
    static const float* floats(const Real* values) { return reinterpret_cast<const float*>(values); }

    // Each value is divided by the product of its point's distances from the others.
    static void transform_taps(const float* matrix, size_t n, Real* to) {
        for (size_t i = 0; i < n; ++i) {
            const Real g0 = S::load(matrix + i * W), g1 = S::load(matrix + (n + i) * W);
            const Real g2 = S::load(matrix + (2 * n + i) * W);
            const Real near = (g0 + 0.5f * g2) * (-2.f / 3), far = (g0 + 2 * g2) * (1.f / 6);
            to[i] = g0, to[5 * n + i] = g2;
            to[n + i] = near - 2 * a / 3 * g1, to[2 * n + i] = near + 2 * a / 3 * g1;
            to[3 * n + i] = far + b / 6 * g1, to[4 * n + i] = far - b / 6 * g1;
        }
    }

    static void transform_rows(const float* const* seen, size_t n, Real* to) {
        for (size_t i = 0; i < n; ++i) {
            Real d[points];
            UNROLLED for (size_t k = 0; k < points; ++k) d[k] = S::load(seen[k] + i * W);
            const Real near = d[4] - 2 * d[2], near_odd = d[3] - 2 * d[1];
            const Real far = d[4] - 0.5f * d[2], far_odd = d[3] - 0.5f * d[1];
            to[i] = d[0] + d[4] - 2.5f * d[2], to[5 * n + i] = d[1] + d[5] - 2.5f * d[3];
            to[n + i] = near + a * near_odd, to[2 * n + i] = near - a * near_odd;
            to[3 * n + i] = far + b * far_odd, to[4 * n + i] = far - b * far_odd;
        }
    }

    static void combine(const Real* m, size_t n, const float* bias, float* first, size_t size, size_t stride) {
        for (size_t i = 0; i < n; ++i) {
            const Real near = m[n + i] + m[2 * n + i], near_odd = m[n + i] - m[2 * n + i];
            const Real far = m[3 * n + i] + m[4 * n + i], far_odd = m[3 * n + i] - m[4 * n + i];
            const Real base = S::load(bias + i * W);
            const Real sums[rows] = {base + m[i] + (near + far), base + a * near_odd + b * far_odd,
                                     base + 0.5f * near + 2 * far,
                                     base + m[5 * n + i] + a / 2 * near_odd + 2 * b * far_odd};
            UNROLLED for (size_t k = 0; k < rows; ++k)
                if (k < size) S::store(first + k * stride + i * W, S::max(sums[k], Real{}));
        }
    }
};

}  // namespace spade
