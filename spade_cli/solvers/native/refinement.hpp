// The iteration of refinement.py, which explains it.
#pragma once

#include <functional>

#include "marked.hpp"
#include "nmf.hpp"

namespace spade {

// See Refinement in refinement.py. The signals are channels x length.
struct Refinement {
    size_t channels, length, window_size, hop, frames, steps, rank;
    const float *y, *estimate, *window, *rotation, *lambdas, *momenta;
    const std::int8_t* marks;
    const std::int64_t *starts, *updates;
    float barrier;
};

template <int W>
class Refiner {
    using S = Simd<W>;
    using Real = typename S::Real;
    using Complex = typename S::Complex;
    using Values = typename Marked<W>::Values;

    static constexpr float stride = 1.3f;

  public:
    explicit Refiner(const Refinement& task)
        : task(task), marked(task.marks, task.rotation, task.channels, task.length),
          frames(marked, task.window, task.window_size, shared_fft<W>(task.window_size).parseval_gain()),
          slots(frames.fft.slots()), width(task.channels * slots), nmf(task.frames, width, task.rank),
          axes(marked.rotated(task.estimate, 1)), y(marked.sides.size()), x(y.size()), heights(y.size()),
          sums(y.size()), spectrum(slots), mean_gains(task.frames) {
        marked.each([&](size_t i, size_t sample) {
            y[i] = S::load(task.y + sample), x[i] = S::load(task.estimate + sample);
            heights[i] = (x[i] - y[i]) * marked.sides[i];
            nearest_frames.push_back(nearest_frame(sample % task.length));
        });
        for (size_t t = 0; t < task.frames; ++t) {
            spans.push_back(frames.span(task.starts[t] / W));
            if (spans[t].first < spans[t].end) damaged_frames.push_back(t);
        }
    }

    // `check_stop` is called at each step, and throws to abandon the work.
    void run(const std::function<void()>& check_stop, float* restored) {
        for (size_t t = 0; t < task.frames; ++t)
            for (size_t axis = 0; axis < task.channels; ++axis) analyse(t, axis, true);
        const float top = largest_damaged_magnitude();
        nmf.start();
        for (size_t step = 0; step < task.steps; ++step) {
            check_stop();
            for (std::int64_t i = 0; i < task.updates[step]; ++i) nmf.update();
            const float lambda = top * task.lambdas[step];
            for (size_t t : damaged_frames) filter(t, lambda * lambda, step + 1 < task.steps && task.updates[step + 1]);
            project(lambda * lambda, task.momenta[step]);
        }
        std::copy_n(task.estimate, task.channels * task.length, restored);
        marked.each([&](size_t i, size_t sample) { S::store(restored + sample, x[i]); });
    }

  private:
    const Refinement& task;
    const Marked<W> marked;
    MarkedFrames<W> frames;
    const size_t slots, width;  // in the spectrum of one axis, and of all
    Nmf<W> nmf;
    std::vector<Real> axes;  // the whole estimate, rotated
    Values y, x, heights;    // heights are measured outward from the bound
    Values sums, filtered;   // of the frames, on the axes; and on the channels
    std::vector<Complex> spectrum;
    std::vector<float> mean_gains;
    std::vector<typename MarkedFrames<W>::Span> spans;
    std::vector<size_t> damaged_frames, nearest_frames;

    size_t nearest_frame(size_t sample) const {
        const auto latest_start = std::int64_t(sample) - std::int64_t(task.window_size - task.hop) / 2;
        return std::upper_bound(task.starts + 1, task.starts + task.frames, latest_start) - task.starts - 1;
    }

    float largest_damaged_magnitude() const {
        Real top{};
        for (size_t t : damaged_frames)
            for (size_t i = t * width; i < (t + 1) * width; ++i) top = S::max(top, nmf.magnitudes[i]);
        float largest = 0;
        for (int lane = 0; lane < W; ++lane) largest = std::max(largest, float(top[lane]));
        return largest;
    }

    void analyse(size_t t, size_t axis, bool keep_magnitudes) {
        Complex* c = spectrum.data();
        frames.analyse_signal(axes, spans[t].start, axis, c);
        if (!keep_magnitudes) return;
        Real* magnitudes = &nmf.magnitudes[t * width + axis * slots];
        for (size_t i = 0, n = slots; i < n; ++i) magnitudes[i] = S::sqrt(c[i].power());
    }

    // Adds the Wiener-filtered frame to the sums.
    void filter(size_t t, float noise, bool keep_magnitudes) {
        Real total{};
        Complex* c = spectrum.data();
        for (size_t axis = 0; axis < task.channels; ++axis) {
            analyse(t, axis, keep_magnitudes);
            const Real* model = &nmf.model[t * width + axis * slots];
            for (size_t i = 0, n = slots; i < n; ++i) {
                const Real gain = S::max(1 - noise / (model[i] * model[i] + 1e-20f), Real{});
                total += gain;
                c[i] = c[i] * gain;
            }
            frames.synthesise(c, spans[t], axis, sums);
        }
        mean_gains[t] = S::sum(total) / float(task.channels * (task.window_size / 2 + 1));
    }

    void project(float noise, float momentum) {
        const float synthesis_gain = float(task.hop) / float(task.window_size);
        const float barrier = stride * task.barrier * noise;
        marked.from_axes(sums, filtered);
        for (size_t i = 0, n = x.size(); i < n; ++i) {
            const Real side = marked.sides[i];
            const Real above = (x[i] + stride * (filtered[i] * synthesis_gain - x[i]) - y[i]) * side;
            const Real height = 0.5f * (above + S::sqrt(above * above + barrier * mean_gains[nearest_frames[i]]));
            x[i] = y[i] + side * (height + momentum * (height - heights[i]));
            heights[i] = height;
        }
        marked.to_axes(x, sums);
        marked.each([&](size_t i, size_t sample) { axes[sample / W] = std::exchange(sums[i], Real{}); });
    }
};

}  // namespace spade
