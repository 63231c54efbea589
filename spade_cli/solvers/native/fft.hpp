// A real FFT for powers of two whose bins come in no useful order, which neither ranking nor
// shrinking needs. Leaving out the sorting is what makes it faster than a library's.
//
// The DFT evaluates the polynomial x(z) at the roots of z^n - 1. Node j of a binary tree holds
// x mod (z^m - w[j]^2); one butterfly splits it into nodes 2j and 2j + 1, mod (z^(m/2) -+ w[j]).
// Node 0 is z^m - 1. For real x, node 3 (z^m + i) mirrors node 2 (z^m - i), so each `fold` keeps
// node 2 as an "octave" of complex numbers and goes on with the real node 0.
#pragma once

#include <cmath>
#include <cstddef>
#include <vector>

#include "simd.hpp"

namespace spade {

using std::size_t;

template <int W>
class Fft {
    using S = Simd<W>;
    using Real = typename S::Real;
    using Complex = typename S::Complex;

    // The last four real vectors are transformed as if complex, into the first four slots.
    // Half of those bins are mirror images, and are zeroed.
    static constexpr size_t rest = 4;

  public:
    static constexpr size_t min_size = rest * W;
    static constexpr size_t dc_slot = 0, nyquist_slot = 1;  // both in lane 0

    explicit Fft(size_t size) : vectors(size / W), w_re(size / 2), w_im(size / 2) {
        const double pi = std::acos(-1.0);
        for (size_t node = 0; node < size / 2; ++node) {
            double angle = 0, bit_angle = pi / 2;
            for (size_t bits = node; bits; bits /= 2, bit_angle /= 2) angle += bits % 2 * bit_angle;
            w_re[node] = float(std::cos(angle));
            w_im[node] = float(std::sin(angle));
        }
    }

    // Complex vectors in a spectrum.
    size_t slots() const { return vectors / 2 + rest / 2; }

    // Real vectors that hold a signal of this many samples: half the size where that is enough.
    size_t span(size_t samples) const {
        return vectors > rest && 2 * samples <= vectors * W ? vectors / 2 : vectors;
    }

    // With the signal multiplied by this, the sum of all power() equals the signal's energy.
    float parseval_gain() const { return float(std::sqrt(2.0 / double(vectors * W))); }

    // Overwrites x, which has `span` vectors.
    void forward(Real* x, size_t span, Complex* spectrum) const {
        for (size_t n = vectors / 4; 2 * n >= rest; n /= 2) {
            Complex* octave = spectrum + rest / 2 + n;
            if (4 * n > span) {
                for (size_t i = 0; i < n; ++i) octave[i] = {x[i], x[i + n]};
            } else {
                for (size_t i = 0; i < n; ++i) {
                    Complex low{x[i], x[i + n]}, high{x[i + 2 * n], x[i + 3 * n]};
                    octave[i] = low - high;
                    x[i] = low.re + high.re;
                    x[i + n] = low.im + high.im;
                }
            }
            descend(octave, n, 2);
        }
        for (size_t i = 0; i < rest; ++i) spectrum[i] = {x[i], Real{}};
        descend(spectrum, rest, 0);
        drop_mirror_images(spectrum);
    }

    // The adjoint of forward. Overwrites the spectrum.
    void adjoint(Complex* spectrum, Real* x, size_t span) const {
        drop_mirror_images(spectrum);
        ascend(spectrum, rest, 0);
        for (size_t i = 0; i < rest; ++i) x[i] = spectrum[i].re;
        for (size_t n = rest / 2; 4 * n <= vectors; n *= 2) {
            Complex* octave = spectrum + rest / 2 + n;
            ascend(octave, n, 2);
            const bool upper_half_wanted = 4 * n <= span;
            for (size_t i = 0; i < n; ++i) {
                Complex sum{x[i], x[i + n]}, difference = octave[i];
                x[i] = sum.re + difference.re;
                x[i + n] = sum.im + difference.im;
                if (upper_half_wanted) {
                    x[i + 2 * n] = sum.re - difference.re;
                    x[i + 3 * n] = sum.im - difference.im;
                }
            }
        }
    }

  private:
    size_t vectors;
    std::vector<float> w_re, w_im;

    static void drop_mirror_images(Complex* spectrum) {
        Real direct = S::splat(1), mirrored{};
        direct[0] = mirrored[0] = std::sqrt(0.5f);  // DC and Nyquist stand for one bin, not two
        spectrum[dc_slot] = spectrum[dc_slot] * direct;
        spectrum[nyquist_slot] = spectrum[nyquist_slot] * mirrored;
        spectrum[3] = Complex{};
    }

    // w of P neighbouring nodes, repeated along the lanes.
    template <int P = 1>
    Complex twiddle(size_t node) const {
        if constexpr (P == 1) return {S::splat(w_re[node]), S::splat(w_im[node])};
        else return {S::template repeat<P>(&w_re[node]), S::template repeat<P>(&w_im[node])};
    }

    // a, b  ->  a + wb, a - wb, in six fused multiply-adds.
    static void split(Complex& a, Complex& b, const Complex& w) {
        Complex sum{a.re + w.re * b.re - w.im * b.im, a.im + w.re * b.im + w.im * b.re};
        b = {2 * a.re - sum.re, 2 * a.im - sum.im};
        a = sum;
    }

    // The adjoint of split.
    static void merge(Complex& a, Complex& b, const Complex& w) {
        Complex difference = a - b;
        a = a + b;
        b = {w.re * difference.re + w.im * difference.im, w.re * difference.im - w.im * difference.re};
    }

    // Nodes shorter than two vectors: each deal brings the halves of P nodes into a and b.
    template <int P>
    void split_lanes(Complex& a, Complex& b, size_t node) const {
        split(a, b, twiddle<P>(node));
        if constexpr (P < W) {
            S::template deal<P>(a.re, b.re);
            S::template deal<P>(a.im, b.im);
            split_lanes<2 * P>(a, b, 2 * node);
        }
    }

    template <int P>
    void merge_lanes(Complex& a, Complex& b, size_t node) const {
        if constexpr (P < W) {
            merge_lanes<2 * P>(a, b, 2 * node);
            S::template undeal<P>(a.re, b.re);
            S::template undeal<P>(a.im, b.im);
        }
        merge(a, b, twiddle<P>(node));
    }

    // Calls step(a, b, c, d, node) on the quarters of each node of `length` slots below `root`.
    template <class Step>
    static void each_quartet(Complex* data, size_t n, size_t root, size_t length, Step step) {
        const size_t quarter = length / 4;
        size_t node = root * (n / length);
        for (Complex* first = data; first < data + n; first += length, ++node) {
            auto butterflies = step(node);
            for (Complex* p = first; p < first + quarter; ++p) {
                Complex a = p[0], b = p[quarter], c = p[2 * quarter], d = p[3 * quarter];
                butterflies(a, b, c, d);
                p[0] = a, p[quarter] = b, p[2 * quarter] = c, p[3 * quarter] = d;
            }
        }
    }

    static bool is_power_of_four(size_t n) { return n & size_t(0x5555555555555555); }

    // From node `root`, n slots long, down to its bins: two levels in each pass over the data.
    __attribute__((flatten)) void descend(Complex* data, size_t n, size_t root) const {
        if (n == 2) return split_lanes<1>(data[0], data[1], root);
        size_t length = n;
        if (!is_power_of_four(n)) {
            length /= 2;
            const Complex w = twiddle(root);
            for (size_t i = 0; i < length; ++i) split(data[i], data[i + length], w);
        }
        for (; length > 4; length /= 4)
            each_quartet(data, n, root, length, [this](size_t node) {
                return [w = twiddle(node), left = twiddle(2 * node), right = twiddle(2 * node + 1)](
                           Complex& a, Complex& b, Complex& c, Complex& d) {
                    split(a, c, w), split(b, d, w), split(a, b, left), split(c, d, right);
                };
            });
        each_quartet(data, n, root, 4, [this](size_t node) {
            return [this, node](Complex& a, Complex& b, Complex& c, Complex& d) {
                split(a, c, twiddle(node)), split(b, d, twiddle(node));
                split_lanes<1>(a, b, 2 * node), split_lanes<1>(c, d, 2 * node + 1);
            };
        });
    }

    // The adjoint of descend.
    __attribute__((flatten)) void ascend(Complex* data, size_t n, size_t root) const {
        if (n == 2) return merge_lanes<1>(data[0], data[1], root);
        each_quartet(data, n, root, 4, [this](size_t node) {
            return [this, node](Complex& a, Complex& b, Complex& c, Complex& d) {
                merge_lanes<1>(a, b, 2 * node), merge_lanes<1>(c, d, 2 * node + 1);
                merge(a, c, twiddle(node)), merge(b, d, twiddle(node));
            };
        });
        for (size_t length = 16; length <= n; length *= 4)
            each_quartet(data, n, root, length, [this](size_t node) {
                return [w = twiddle(node), left = twiddle(2 * node), right = twiddle(2 * node + 1)](
                           Complex& a, Complex& b, Complex& c, Complex& d) {
                    merge(a, b, left), merge(c, d, right), merge(a, c, w), merge(b, d, w);
                };
            });
        if (!is_power_of_four(n)) {
            const Complex w = twiddle(root);
            for (size_t i = 0; i < n / 2; ++i) merge(data[i], data[i + n / 2], w);
        }
    }
};

}  // namespace spade
