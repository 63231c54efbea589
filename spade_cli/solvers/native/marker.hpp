// The marker: features.py and network.py of spade_cli/marker.
#pragma once

#include <memory>

#include "convolution.hpp"

namespace spade {

// See Layer in marker/network.py.
struct Layer {
    const float* matrix;
    size_t inputs, outputs, dilation;
    size_t adds;  // how many layers back, or 0
};

template <int W>
class Marker {
    using S = Simd<W>;
    using Real = typename S::Real;
    using Buffer = std::unique_ptr<Real[]>;  // aligned, and not filled

  public:
    static constexpr size_t cell = 256, features = 8, stride = 4;

    // `x` holds `size` values for each signal. Calls take(the last layer's result).
    template <class Take>
    static void run(const std::vector<Layer>& layers, const float* x, size_t signals, size_t size, Take take) {
        std::vector<size_t> last_use(layers.size());
        for (size_t i = 1; i < layers.size(); ++i) last_use[i - 1] = last_use[i - layers[i].adds] = i;
        last_use.back() = layers.size();
        std::vector<Buffer> results(layers.size());
        for (size_t i = 0; i < layers.size(); ++i) {
            const Layer& layer = layers[i];
            const size_t period = size / layer.inputs;
            size = period * layer.outputs;
            results[i].reset(new Real[signals * size / W]);
            convolve<W>(x, signals * period, period, layer.inputs, layer.matrix, layer.outputs, layer.dilation,
                        layer.adds ? floats(results[i - layer.adds]) : nullptr, floats(results[i]));
            x = floats(results[i]);
            for (size_t earlier = 0; earlier < i; ++earlier)
                if (last_use[earlier] == i) results[earlier].reset();
        }
        take(x);
    }

    // Both are signals x frames. Each row of the last layer begins with the two logits of each of `stride` frames.
    static void chances(const std::vector<Layer>& layers, const float* x, size_t signals, size_t frames,
                        float* result) {
        const Buffer shown(new Real[signals * frames * features / W]);
        for (size_t signal = 0; signal < signals; ++signal)
            describe(x + signal * frames, frames, &shown[signal * frames * features / W]);
        run(layers, floats(shown), signals, frames * features, [&](const float* logits) {
            for (size_t frame = 0; frame < signals * frames; frame += W) {
                float pairs[2 * W];
                for (size_t row = 0; row < W / stride; ++row, logits += layers.back().outputs)
                    std::copy_n(logits, 2 * stride, pairs + 2 * stride * row);
                Real above = S::load(pairs), below = S::load(pairs + W);
                S::unzip(above, below);
                for (Real* odds : {&above, &below}) *odds = S::exp(S::min(S::max(*odds, S::splat(-30)), S::splat(30)));
                S::store(result + frame, (above > below ? above : -below) / (1 + above + below));
            }
        });
    }

  private:
    static float* floats(const Buffer& buffer) { return reinterpret_cast<float*>(buffer.get()); }
    static Real abs(Real x) { return S::max(x, -x); }

    // Folds the values within `reach` places. The first and last stand in for those beyond the ends.
    template <class Fold>
    static std::vector<float> around(const std::vector<float>& values, size_t reach, Fold fold) {
        std::vector<float> folded(values.size());
        for (size_t i = 0; i < values.size(); ++i)
            for (size_t j = i; j <= i + 2 * reach; ++j)
                folded[i] = fold(folded[i], values[std::min(std::max(j, reach) - reach, values.size() - 1)]);
        return folded;
    }

    static std::vector<float> smoothed(const std::vector<float>& values) {
        return around(values, 2, [](float mean, float value) { return mean + value / 5; });
    }

    static void describe(const float* signal, size_t frames, Real* out) {
        const size_t cells = frames / cell;
        std::vector<float> differences(3 * frames), sizes[4];
        const float* orders[4] = {signal};
        for (size_t order = 1; order < 4; ++order) {
            float* own = &differences[(order - 1) * frames];
            const float* earlier = orders[order - 1];
            for (size_t i = 0; i + 1 < frames; ++i) own[i + order % 2] = earlier[i + 1] - earlier[i];
            orders[order] = own;
        }
        for (size_t order = 0; order < 4; ++order)
            for (size_t first = 0; first < frames; first += cell) {
                Real sum{}, top{};
                for (size_t i = first; i < first + cell; i += W) {
                    const Real magnitude = abs(S::load(orders[order] + i));
                    sum += magnitude, top = S::max(top, magnitude);
                }
                float peak = 0;
                for (int lane = 0; lane < W; ++lane) peak = std::max(peak, float(top[lane]));
                sizes[order].push_back(order ? S::sum(sum) / cell : peak);
            }
        sizes[0] = around(sizes[0], 3, [](float a, float b) { return std::max(a, b); });
        for (auto& own : sizes) own = smoothed(own);
        for (size_t i = 0; i < cells; ++i) {
            const float peak = sizes[0][i] + 1e-9f;
            sizes[0][i] = peak / 2;
            for (size_t order = 1; order < 4; ++order) sizes[order][i] += 1e-4f * peak;
        }

        Real lanes;
        for (int lane = 0; lane < W; ++lane) lanes[lane] = float(lane);
        for (size_t i = 0; i < cells; ++i) {
            float befores[4], rises[4];
            for (size_t order = 0; order < 4; ++order) {
                const auto& own = sizes[order];
                befores[order] = (own[i ? i - 1 : 0] + own[i]) / 2;
                rises[order] = (own[std::min(i + 1, cells - 1)] + own[i]) / 2 - befores[order];
            }
            for (size_t within = 0; within < cell; within += W) {
                std::array<Real, features> rows;
                UNROLLED for (size_t order = 0; order < 4; ++order) {
                    const Real size = befores[order] + rises[order] * ((lanes + float(within)) / float(cell));
                    const Real value = S::load(orders[order] + i * cell + within), relative = abs(value) / size;
                    rows[2 * order] = order ? 3 * value / (1.5f * size + abs(value)) : value / size;
                    rows[2 * order + 1] = order ? 2 * S::sqrt(S::sqrt(relative)) - 1.6f : relative - 0.5f;
                }
                S::interleave(rows);
                out = std::copy(rows.begin(), rows.end(), out);
            }
        }
    }
};

}  // namespace spade
