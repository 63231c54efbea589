// The network of network.py.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>
#include <vector>

#include "convolution.hpp"

namespace spade {

using std::size_t;

// See Network in network.py.
struct Network {
    static constexpr int reaches[] = {1, -1, 3, -1, 8, -2, 2, -5, 20};
    static constexpr size_t width_multiple = column_multiple;  // of `width` and `outputs`

    size_t inputs, width, layers, wholes, outputs;
    const float *first, *mixes, *backs, *whole, *last;
};

// Runs a network over frames that directly follow one another.
template <int W>
class Inference {
    using S = Simd<W>;
    using Real = typename S::Real;

  public:
    // `tokens` is frames x patches x inputs. Returns frames x patches x outputs, valid until the next run.
    const float* run(const Network& network, const float* tokens, size_t frames, size_t patches) {
        const size_t count = frames * patches, width = network.width;
        float* state = room(states, count * width);
        float* hidden = room(hiddens, count * std::max(width, network.outputs));

        multiply<W, 1>(network.first, true, network.inputs, width, count, rows(tokens, network.inputs),
                    setter(state, width));
        for (size_t layer = 0; layer < network.layers; ++layer) {
            const int reach = Network::reaches[layer];
            const size_t dilation = reach > 0 ? size_t(reach) : size_t(-reach) * patches;
            convolve<W>(state, count, reach > 0 ? patches : count, width,
                        network.mixes + layer * (3 * width + 1) * width, width, dilation, nullptr, hidden);
            multiply<W, 1>(network.backs + layer * width * width, false, width, width, count, rows(hidden, width),
                        [=](size_t token, size_t at, Real sum) { add(state + token * width + at, sum); });
            if (layer < network.wholes)
                add_whole_frames(network.whole + layer * width * width, width, state, hidden, frames, patches);
        }
        multiply<W, 1>(network.last, true, width, network.outputs, count, rows(state, width),
                    setter(hidden, network.outputs));
        return hidden;
    }

  private:
    std::vector<Real> states, hiddens;

    static float* room(std::vector<Real>& values, size_t size) {
        if (values.size() < size / W) values.resize(size / W);
        return reinterpret_cast<float*>(values.data());
    }

    static void add(float* to, Real value) { S::store(to, S::load(to) + value); }

    static auto rows(const float* values, size_t width) {
        return [=](size_t row) { return std::array{values + row * width}; };
    }

    static auto setter(float* values, size_t width) {
        return [=](size_t row, size_t at, Real sum) { S::store(values + row * width + at, sum); };
    }

    static void add_whole_frames(const float* whole, size_t width, float* state, const float* hidden, size_t frames,
                                 size_t patches) {
        std::vector<float> sums(frames * width);
        for (size_t frame = 0; frame < frames; ++frame)
            for (size_t token = frame * patches; token < (frame + 1) * patches; ++token)
                for (size_t at = 0; at < width; at += W)
                    add(&sums[frame * width + at], S::load(hidden + token * width + at));
        multiply<W, 1>(whole, false, width, width, frames, rows(sums.data(), width),
                    [=](size_t frame, size_t at, Real sum) {
                        const Real mean = sum / float(patches);
                        for (size_t token = frame * patches; token < (frame + 1) * patches; ++token)
                            add(state + token * width + at, mean);
                    });
    }
};

}  // namespace spade
