// A layer of either network: `convolve` in marker/network.py.
#pragma once

#include <vector>

#include "winograd.hpp"

namespace spade {

// `x` is frames x inputs, and holds one signal after another, each `period` frames long.
// `added` is frames x outputs, as `result` is, or null.
template <int W>
void convolve(const float* x, size_t frames, size_t period, size_t inputs, const float* matrix, size_t outputs,
              size_t dilation, const float* added, float* result) {
    using S = Simd<W>;
    using Real = typename S::Real;
    if (!dilation) {
        multiply<W, 1>(
            matrix, true, inputs, outputs, frames, [=](size_t frame) { return std::array{x + frame * inputs}; },
            [=](size_t frame, size_t column, Real sum) {
                const size_t at = frame * outputs + column;
                S::store(result + at, added ? sum + S::load(added + at) : sum);
            });
        return;
    }
    if (Winograd<W>::pays(frames, period, inputs, dilation))
        return Winograd<W>::run(x, frames, period, inputs, matrix, outputs, dilation, result);
    const std::vector<float> zeros(inputs);
    size_t next = 0;  // place in its signal; a division for each row would show
    const auto with_neighbours = [=, nothing = zeros.data(), &next](size_t frame) {
        const float* own = x + frame * inputs;
        const size_t place = next;
        next = place + 1 < period ? place + 1 : 0;
        return std::array{place >= dilation ? own - dilation * inputs : nothing, own,
                          place + dilation < period ? own + dilation * inputs : nothing};
    };
    multiply<W, 3>(matrix, true, inputs, outputs, frames, with_neighbours, [=](size_t frame, size_t column, Real sum) {
        S::store(result + frame * outputs + column, S::max(sum, Real{}));
    });
}

}  // namespace spade
