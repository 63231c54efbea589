// Moves values between the FFT's unsorted bins and the bands of bands.py.
#pragma once

#include <array>

#include "fft.hpp"

namespace spade {

// Values of bands are held as a row of N for each band, so that one lane of the FFT meets one short vector.
template <int W>
class Banding {
    using S = Simd<W>;
    using Real = typename S::Real;
    using Complex = typename S::Complex;

  public:
    std::vector<Real> signs;   // -1 where the FFT holds a bin's conjugate
    std::vector<Real> is_bin;  // 0 in the few lanes that hold none, and else 1

    // The spectrum of an impulse at sample 1 shows which bin each lane holds, and at what scale.
    Banding(const Fft<W>& fft, size_t size, const std::int64_t* band_of_bin, const float* band_shares)
        : signs(fft.slots()), is_bin(fft.slots()), shares(fft.slots()), bands(fft.slots() * W) {
        std::vector<Real> impulse(size / W);
        std::vector<Complex> spectrum(fft.slots());
        impulse[0][1] = 1;
        fft.forward(impulse.data(), impulse.size(), spectrum.data());
        const double bins_per_radian = double(size) / (2 * std::acos(-1.0));
        for (size_t slot = 0; slot < spectrum.size(); ++slot)
            for (int lane = 0; lane < W; ++lane) {
                const float re = spectrum[slot].re[lane], im = spectrum[slot].im[lane], power = re * re + im * im;
                const auto band = band_of_bin[std::lround(std::atan2(std::abs(im), re) * bins_per_radian)];
                bands[slot * W + lane] = std::uint32_t(band);
                signs[slot][lane] = im > 0 ? -1 : 1;
                is_bin[slot][lane] = power > 0.25f;
                shares[slot][lane] = power > 0.25f ? band_shares[band] / power : 0;
            }
    }

    // Adds each band's mean of the N vectors that values(slot) gives.
    template <size_t N, class Values>
    void pool(Values values, float* rows) const {
        using Row = typename VectorOf<float, N>::type;
        for (size_t slot = 0; slot < shares.size(); ++slot) {
            std::array<Real, N> vectors = values(slot);
            UNROLLED for (size_t i = 0; i < N; ++i) vectors[i] *= shares[slot];
            S::interleave(vectors);
            Row by_lane[W], sum;
            std::memcpy(by_lane, vectors.data(), sizeof by_lane);
            UNROLLED for (int lane = 0; lane < W; ++lane) {
                float* row = rows + N * bands[slot * W + lane];
                std::memcpy(&sum, row, sizeof sum);
                sum += by_lane[lane];
                std::memcpy(row, &sum, sizeof sum);
            }
        }
    }

    // Each lane's values are those of its band.
    template <size_t N>
    std::array<Real, N> spread(const float* rows, size_t slot) const {
        return columns<N>([=, band = &bands[slot * W]](int lane) { return rows + N * band[lane]; });
    }

    Real spread(const float* values, size_t slot) const {
        Real vector;
        UNROLLED for (int lane = 0; lane < W; ++lane) vector[lane] = values[bands[slot * W + lane]];
        return vector;
    }

    // N vectors from the W rows that row(lane) points to.
    template <size_t N, class Rows>
    static std::array<Real, N> columns(Rows row) {
        typename VectorOf<float, N>::type by_lane[W];
        UNROLLED for (int lane = 0; lane < W; ++lane) std::memcpy(&by_lane[lane], row(lane), sizeof by_lane[0]);
        std::array<Real, N> vectors;
        std::memcpy(vectors.data(), by_lane, sizeof by_lane);
        S::deinterleave(vectors);
        return vectors;
    }

    // The reverse of `columns`.
    template <size_t N, class Rows>
    static void to_rows(std::array<Real, N> vectors, Rows row) {
        S::interleave(vectors);
        typename VectorOf<float, N>::type by_lane[W];
        std::memcpy(by_lane, vectors.data(), sizeof by_lane);
        UNROLLED for (int lane = 0; lane < W; ++lane) std::memcpy(row(lane), &by_lane[lane], sizeof by_lane[0]);
    }

  private:
    std::vector<Real> shares;
    std::vector<std::uint32_t> bands;
};

}  // namespace spade
