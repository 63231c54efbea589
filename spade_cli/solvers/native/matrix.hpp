// The matrix product that both networks consist of.
#pragma once

#include <algorithm>
#include <array>
#include <cstddef>

#include "simd.hpp"

namespace spade {

using std::size_t;

constexpr size_t column_multiple = 16;  // of a matrix's outputs

// Down rows by Across vectors of a product. It is a function of its own so that its loop has the registers to itself.
template <int W, size_t Parts, size_t Down, size_t Across, class Take>
__attribute__((noinline)) void multiply_tile(const float* weights, const float* bias, size_t part_size, size_t outputs,
                                             const std::array<const float*, Parts>* inputs, size_t first,
                                             size_t count, size_t column, const Take& shared_take) {
    using S = Simd<W>;
    typename S::Real sums[Down][Across];
    UNROLLED for (size_t r = 0; r < Down; ++r)
        UNROLLED for (size_t v = 0; v < Across; ++v) sums[r][v] = bias ? S::load(bias + v * W) : typename S::Real{};
    for (size_t part = 0; part < Parts; ++part) {
        const float* rows[Down];
        UNROLLED for (size_t r = 0; r < Down; ++r) rows[r] = inputs[r][part];
        _Pragma("GCC unroll 4") for (size_t i = 0; i < part_size; ++i, weights += outputs)
            UNROLLED for (size_t r = 0; r < Down; ++r)
                UNROLLED for (size_t v = 0; v < Across; ++v) sums[r][v] += rows[r][i] * S::load(weights + v * W);
    }
    const Take take = shared_take;  // or each store would make it load its pointers again
    UNROLLED for (size_t r = 0; r < Down; ++r)
        UNROLLED for (size_t v = 0; v < Across; ++v)
            if (first + r < count) take(first + r, column + v * W, sums[r][v]);
}

template <int W, size_t Parts, size_t Down, size_t Across, class Row, class Take>
void multiply_in_tiles(const float* matrix, bool has_bias, size_t part_size, size_t outputs, size_t count, Row parts,
                       Take take) {
    const float* bias = matrix + Parts * part_size * outputs;
    for (size_t first = 0; first < count; first += Down) {
        std::array<const float*, Parts> inputs[Down];
        for (size_t r = 0; r < Down; ++r) inputs[r] = first + r < count ? parts(first + r) : inputs[0];
        for (size_t column = 0; column < outputs; column += Across * W)
            multiply_tile<W, Parts, Down, Across>(matrix + column, has_bias ? bias + column : nullptr, part_size,
                                                  outputs, inputs, first, count, column, take);
    }
}

// take(row, column, that vector of the product), where parts(row) points to the pieces of a row of the input.
// `parts` is called once for each row, in order. A tile's sums leave four registers for the factors, and the
// squarer it is, the fewer loads it needs.
template <int W, size_t Parts, class Row, class Take>
void multiply(const float* matrix, bool has_bias, size_t part_size, size_t outputs, size_t count, Row parts,
              Take take) {
    constexpr size_t sums = W == 16 ? 24 : 12;
    const auto in_tiles = [&](auto across) {
        constexpr size_t down = std::min<size_t>(sums / across(), 8);
        multiply_in_tiles<W, Parts, down, across()>(matrix, has_bias, part_size, outputs, count, parts, take);
    };
    if (outputs % (3 * W) == 0) in_tiles(std::integral_constant<size_t, 3>{});
    else if (W < 16 || outputs % (2 * W) == 0) in_tiles(std::integral_constant<size_t, 2>{});
    else if constexpr (W == 16) in_tiles(std::integral_constant<size_t, 1>{});
}

}  // namespace spade
