// The round of correction.py, which explains it.
#pragma once

#include <deque>
#include <functional>
#include <optional>

#include "filter.hpp"
#include "guess.hpp"

namespace spade {

// See Correction in correction.py. The signals are channels x length.
struct Correction {
    static constexpr size_t cell = 32;

    size_t channels, length, steps;
    const float *y, *estimate, *previous, *rotation;
    const std::int8_t* marks;
    const bool* free;
    float level;
    std::vector<StftView> views;
};

template <int W>
class Corrector {
    using S = Simd<W>;
    using Real = typename S::Real;
    using Values = typename Marked<W>::Values;

  public:
    explicit Corrector(const Correction& task)
        : task(task),
          marked(task.marks, task.rotation, task.channels, task.length),
          size(marked.polarities.size()),
          free(size) {
        for (size_t i = 0, n = marked.places.size(); i < n; ++i) {
            if (!task.free[marked.places[i] * W / Correction::cell]) continue;
            free_places.push_back(marked.places[i]);
            for (size_t at = i; at < size; at += n) free[at] = marked.polarities[at] * marked.polarities[at];
        }
    }

    // `check_stop` is called now and then, and throws to abandon the work.
    void run(const std::function<void()>& check_stop, float* restored) {
        std::copy_n(task.estimate, task.channels * task.length, restored);
        if (free_places.empty()) return;
        const Values heights = beyond(task.y);
        Evidence<W> evidence{marked.rotated(task.estimate, 1 / task.level), {}, {}, {}};
        marked.to_axes(heights, evidence.restored);
        marked.to_axes(marked.polarities, evidence.polarities);
        marked.to_axes(beyond(task.previous), evidence.last_change);
        Values pull(size);
        for (const StftView& view : task.views) {
            check_stop();
            add_view(view, evidence, pull);
        }
        const Values change = fit(std::move(pull));
        marked.each([&](size_t i, size_t sample) {
            const Real polarity = marked.polarities[i], height = S::max((heights[i] + change[i]) * polarity, Real{});
            const Real moved = S::load(task.y + sample) + polarity * height * task.level;
            S::store(restored + sample, free[i] > Real{} ? moved : S::load(task.estimate + sample));
        });
    }

  private:
    const Correction& task;
    const Marked<W> marked;
    const size_t size;  // the number of values
    Values free;        // 1 or 0
    std::vector<size_t> free_places;
    std::deque<MarkedFrames<W>> views;
    std::deque<MarkedFilter<W>> weightings;  // one for each view
    std::optional<MarkedFilter<W>> preconditioner;  // in the first view

    Values beyond(const float* other) const {
        Values values(size);
        marked.each([&](size_t i, size_t sample) {
            values[i] = (S::load(task.estimate + sample) - S::load(other + sample)) / task.level;
        });
        return values;
    }

    void add_view(const StftView& view, const Evidence<W>& evidence, Values& pull) {
        auto& frames = views.emplace_back(marked, view.window, view.size, 1 / std::sqrt(float(view.size)));
        const size_t hop = view.size / W / 2, offset = view.offset / W;
        std::vector<typename MarkedFrames<W>::Span> spans;  // of the frames that hold a free sample
        size_t next = 0;
        for (size_t place : free_places) {
            const size_t block = (place - offset) / hop;
            for (next = std::max(next, block - 1); next <= block; ++next)
                spans.push_back(frames.span(offset + next * hop));
        }
        const bool preconditions = !preconditioner;
        if (preconditions) preconditioner.emplace(frames, spans, task.steps);
        auto& weighting = weightings.emplace_back(frames, spans, task.steps);

        Guesser<W> guesser(view, frames, task.channels);
        for (size_t t = 0, count; t < spans.size(); t += count) {
            for (count = 1; t + count < spans.size() && spans[t + count].start == spans[t].start + count * hop;)
                ++count;
            guesser.guess(evidence, &spans[t], count, pull,
                          [&](size_t frame, size_t axis, const Real* weights, const Real* preconditioners) {
                              weighting.set_gains(t + frame, axis, weights);
                              if (preconditions) preconditioner->set_gains(t + frame, axis, preconditioners);
                          });
        }
    }

    // Moves a sum of syntheses to the free samples of the channels, and leaves it zero.
    void collect(Values& sum, Values& values) const {
        marked.from_axes(sum, values);
        // A bin stands for its mirror image too.
        for (size_t i = 0; i < size; ++i) values[i] *= 2 * free[i], sum[i] = Real{};
    }

    double dot(const Values& a, const Values& b) const {
        double sum = 1e-12;
        for (size_t i = 0; i < size; ++i) sum += S::sum(a[i] * b[i]);
        return sum;
    }

    // Preconditioned conjugate gradients.
    Values fit(Values sum) {
        Values change(size), direction(size), residual, preconditioned, applied, axes;
        collect(sum, residual);
        double last_norm = 1;
        for (size_t step = 0; step < task.steps; ++step) {
            marked.to_axes(residual, axes);
            preconditioner->apply(axes, sum);
            collect(sum, preconditioned);
            const double norm = dot(residual, preconditioned);
            const float kept = step ? float(norm / last_norm) : 0;
            for (size_t i = 0; i < size; ++i) direction[i] = preconditioned[i] + kept * direction[i];
            last_norm = norm;

            marked.to_axes(direction, axes);
            for (auto& weighting : weightings) weighting.apply(axes, sum);
            collect(sum, applied);
            const float length = float(norm / dot(direction, applied));
            for (size_t i = 0; i < size; ++i) change[i] += length * direction[i], residual[i] -= length * applied[i];
        }
        return change;
    }
};

}  // namespace spade
