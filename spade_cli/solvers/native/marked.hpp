// Signals that are zero except at marked samples, and their short-time spectra.
#pragma once

#include "frame.hpp"

namespace spade {

// The vectors of a signal in which some channel has a mark.
template <int W>
struct Marked {
    using S = Simd<W>;
    using Real = typename S::Real;
    using Values = std::vector<Real>;  // channels x places

    const size_t channels, length;  // in samples
    const float* rotation;          // channels x channels
    std::vector<size_t> places;     // in vectors, rising
    Values polarities;
    // The lanes in which some channel has a mark, counted along one row of values; and how many precede each place.
    std::vector<size_t> lanes, lanes_before{0};
    // Likewise the first lanes of pieces that cover those. Most tops are far shorter than the widest vectors.
    static constexpr int piece_lanes = std::min(W, 8);
    std::vector<size_t> pieces, pieces_before{0};

    Marked(const std::int8_t* marks, const float* rotation, size_t channels, size_t length)
        : channels(channels), length(length), rotation(rotation) {
        for (size_t place = 0; place < length / W; ++place) {
            std::uint32_t seen = 0, four;
            for (size_t channel = 0; channel < channels; ++channel)
                for (int lane = 0; lane < W; lane += 4)
                    std::memcpy(&four, marks + channel * length + place * W + lane, 4), seen |= four;
            if (!seen) continue;
            for (int lane = 0; lane < W; ++lane) {
                bool is_marked = false;
                for (size_t channel = 0; channel < channels; ++channel)
                    is_marked |= marks[channel * length + place * W + lane] != 0;
                if (is_marked) lanes.push_back(places.size() * W + lane);
            }
            const size_t start = places.size() * W, first = lanes[lanes_before.back()];
            if (lanes.back() - first < piece_lanes) pieces.push_back(std::min(first, start + W - piece_lanes));
            else pieces.insert(pieces.end(), {start, start + piece_lanes});
            places.push_back(place), lanes_before.push_back(lanes.size()), pieces_before.push_back(pieces.size());
        }
        polarities.resize(channels * places.size());
        each([&](size_t i, size_t sample) {
            for (int lane = 0; lane < W; ++lane) polarities[i][lane] = marks[sample + lane];
        });
    }

    // visit(index among the values, index of its first sample in a signal of channels x length)
    template <class Visit>
    void each(Visit visit) const {
        for (size_t channel = 0, n = places.size(); channel < channels; ++channel)
            for (size_t i = 0; i < n; ++i) visit(channel * n + i, channel * length + places[i] * W);
    }

    size_t first_from(size_t place) const {
        return std::lower_bound(places.begin(), places.end(), place) - places.begin();
    }

    // A whole signal on the principal axes.
    std::vector<Real> rotated(const float* signal, float gain) const {
        std::vector<Real> axes(channels * length / W);
        mix(length / W, channels, 1, [=](size_t i) { return gain * S::load(signal + i * W); }, axes.data());
        return axes;
    }

    void to_axes(const Values& values, Values& axes) const {
        axes.resize(values.size());
        mix(places.size(), channels, 1, [in = values.data()](size_t i) { return in[i]; }, axes.data());
    }

    void from_axes(const Values& axes, Values& values) const {
        values.resize(axes.size());
        mix(places.size(), 1, channels, [in = axes.data()](size_t i) { return in[i]; }, values.data());
    }

  private:
    template <class Input>
    void mix(size_t n, size_t row_stride, size_t column_stride, Input input, Real* out) const {
        for (size_t row = 0; row < channels; ++row, out += n)
            for (size_t column = 0; column < channels; ++column) {
                const float weight = rotation[row * row_stride + column * column_stride];
                for (size_t i = 0; i < n; ++i) out[i] = (column ? out[i] : Real{}) + weight * input(column * n + i);
            }
    }
};

// Transforms one frame of one principal axis at a time, and keeps of a synthesis only the marked places.
template <int W>
class MarkedFrames {
    using S = Simd<W>;
    using Real = typename S::Real;
    using Complex = typename S::Complex;
    using Values = typename Marked<W>::Values;

  public:
    // A frame's first vector, and the range of marked places in it.
    struct Span {
        size_t start, first, end;
    };

    const Fft<W>& fft;
    const size_t vectors;  // in a frame
    const Marked<W>& marked;
    std::vector<Real> window;

    // The window is multiplied by `gain`.
    MarkedFrames(const Marked<W>& marked, const float* taper, size_t size, float gain)
        : fft(shared_fft<W>(size)), vectors(size / W), marked(marked), window(vectors), samples(vectors) {
        for (size_t i = 0; i < vectors; ++i) window[i] = gain * S::load(taper + i * W);
    }

    Span span(size_t start) const { return {start, marked.first_from(start), marked.first_from(start + vectors)}; }

    // The sum of squares under the window, over all axes.
    float energy(const Values& values, const Span& span) const {
        Real sum{};
        for (size_t first = 0; first < values.size(); first += marked.places.size())
            for (size_t i = span.first; i < span.end; ++i) {
                const Real value = values[first + i] * window[marked.places[i] - span.start];
                sum += value * value;
            }
        return S::sum(sum);
    }

    void analyse_signal(const std::vector<Real>& axes, size_t start, size_t axis, Complex* spectrum) {
        const Real *in = &axes[axis * marked.length / W + start], *taper = window.data();
        Real* out = samples.data();
        for (size_t i = 0, n = vectors; i < n; ++i) out[i] = in[i] * taper[i];
        fft.forward(out, vectors, spectrum);
    }

    void analyse(const Values& values, Span span, size_t axis, Complex* spectrum) {
        const Real *in = &values[axis * marked.places.size()], *taper = window.data();
        const size_t* places = marked.places.data();
        Real* out = samples.data();
        std::fill_n(out, vectors, Real{});
        for (size_t i = span.first; i < span.end; ++i)
            out[places[i] - span.start] = in[i] * taper[places[i] - span.start];
        fft.forward(out, vectors, spectrum);
    }

    // The adjoint of `analyse`. It adds to the values, and overwrites the spectrum.
    void synthesise(Complex* spectrum, Span span, size_t axis, Values& values) {
        fft.adjoint(spectrum, samples.data(), vectors);
        const Real *in = samples.data(), *taper = window.data();
        const size_t* places = marked.places.data();
        Real* out = &values[axis * marked.places.size()];
        for (size_t i = span.first; i < span.end; ++i)
            out[i] += in[places[i] - span.start] * taper[places[i] - span.start];
    }

  private:
    std::vector<Real> samples;
};

}  // namespace spade
