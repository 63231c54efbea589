// A gain for each bin of each frame, applied many times to signals that are zero except at marked samples.
#pragma once

#include <memory>

#include "marked.hpp"

namespace spade {

// A frame with few marks is not transformed: its gains become an impulse response once, and each marked sample
// adds that response to the marked places. The result is the same, and the time no longer depends on the window.
template <int W>
class MarkedFilter {
    using S = Simd<W>;
    using Real = typename S::Real;
    using Complex = typename S::Complex;
    using Values = typename Marked<W>::Values;
    using Span = typename MarkedFrames<W>::Span;

  public:
    // `uses` is how often the filter is applied before its gains change.
    MarkedFilter(MarkedFrames<W>& frames, const std::vector<Span>& spans, size_t uses)
        : frames(frames), marked(frames.marked), spans(spans), slots(frames.fft.slots()),
          rooms(new Complex[spans.size() * marked.channels * slots]), impulse(slots), spectrum(slots) {
        std::vector<Real> samples(frames.vectors);
        samples[0][0] = 1;
        frames.fft.forward(samples.data(), frames.vectors, impulse.data());
        // One transform takes as long as this many products of a sample and a piece.
        const double transform = 4 * double(frames.vectors) * std::log2(double(frames.vectors * W));
        for (const Span& span : spans) {
            const size_t products = (marked.lanes_before[span.end] - marked.lanes_before[span.first]) *
                                    (marked.pieces_before[span.end] - marked.pieces_before[span.first] + tile / 2);
            is_direct.push_back(double(uses * products) < (2 * double(uses) - 1) * transform);
        }
    }

    // Holds one spectrum for the caller, until that frame's gains are set.
    Complex* room(size_t t, size_t axis) { return &rooms[(t * marked.channels + axis) * slots]; }

    void set_gains(size_t t, size_t axis, const Real* gains) {
        Real* kept = &room(t, axis)->re;
        if (!is_direct[t]) return void(std::copy_n(gains, slots, kept));
        for (size_t i = 0, n = slots; i < n; ++i) spectrum[i] = impulse[i] * gains[i];
        frames.fft.adjoint(spectrum.data(), kept, frames.vectors);
        kept[frames.vectors] = kept[0];  // the response is circular
    }

    // Adds the filtered values to the sums. Both are on the axes.
    void apply(const Values& values, Values& sums) {
        for (size_t t = 0; t < spans.size(); ++t)
            for (size_t axis = 0; axis < marked.channels; ++axis) {
                const Real* kept = &room(t, axis)->re;
                if (is_direct[t]) {
                    const size_t row = axis * marked.places.size();
                    convolve(reinterpret_cast<const float*>(kept), spans[t], &values[row], &sums[row]);
                    continue;
                }
                Complex* c = spectrum.data();
                frames.analyse(values, spans[t], axis, c);
                for (size_t i = 0, n = slots; i < n; ++i) c[i] = c[i] * kept[i];
                frames.synthesise(c, spans[t], axis, sums);
            }
    }

  private:
    static constexpr size_t tile = 4;  // pieces whose sums are taken side by side

    struct Source {
        float value;
        std::int32_t time;
    };

    MarkedFrames<W>& frames;
    const Marked<W>& marked;
    const std::vector<Span> spans;
    const size_t slots;
    const std::unique_ptr<Complex[]> rooms;
    std::vector<bool> is_direct;
    std::vector<Complex> impulse, spectrum;
    std::vector<Source> sources;

    void convolve(const float* response, const Span span, const Real* values, Real* sums) {
        using P = Simd<Marked<W>::piece_lanes>;
        const auto time_of = [places = marked.places.data(), span](size_t lane) {
            return std::ptrdiff_t((places[lane / W] - span.start) * W + lane % W);
        };
        const float* window = reinterpret_cast<const float*>(frames.window.data());
        const size_t* lanes = &marked.lanes[marked.lanes_before[span.first]];
        sources.resize(marked.lanes_before[span.end] - marked.lanes_before[span.first]);
        for (Source& source : sources) {
            const std::ptrdiff_t time = time_of(*lanes);
            source = {reinterpret_cast<const float*>(values)[*lanes++] * window[time], std::int32_t(time)};
        }
        const std::ptrdiff_t size = frames.vectors * W;
        const Source* const last = sources.data() + sources.size();
        for (size_t first = marked.pieces_before[span.first], end = marked.pieces_before[span.end]; first < end;
             first += tile) {
            std::ptrdiff_t times[tile];
            const float* rows[tile];
            typename P::Real totals[tile]{};
            UNROLLED for (size_t k = 0; k < tile; ++k)
                rows[k] = response + (times[k] = time_of(marked.pieces[std::min(first + k, end - 1)]));
            // The response is circular. Only for sources among the tile's own does each lag need wrapping.
            const Source* source = sources.data();
            for (; source < last && source->time <= times[0]; ++source)
                UNROLLED for (size_t k = 0; k < tile; ++k) totals[k] += source->value * P::load(rows[k] - source->time);
            for (; source < last && source->time <= times[tile - 1]; ++source)
                UNROLLED for (size_t k = 0; k < tile; ++k)
                    totals[k] += source->value * P::load(response + ((times[k] - source->time) & (size - 1)));
            for (; source < last; ++source)
                UNROLLED for (size_t k = 0; k < tile; ++k)
                    totals[k] += source->value * P::load(rows[k] + (size - source->time));
            UNROLLED for (size_t k = 0; k < tile; ++k) {
                if (first + k >= end) break;
                float* sum = reinterpret_cast<float*>(sums) + marked.pieces[first + k];
                P::store(sum, P::load(sum) + totals[k] * P::load(window + times[k]));
            }
        }
    }
};

}  // namespace spade
