// The Python binding. It is built once for each instruction set, as the module SPADE_MODULE, so that
// no wide instruction can reach a narrow processor through a function that the linker shares.
#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>
#include <nanobind/stl/optional.h>

#include <chrono>
#include <stdexcept>
#include <string_view>

#include "correction.hpp"
#include "marker.hpp"
#include "processor.hpp"
#include "refinement.hpp"
#include "spade.hpp"

namespace nb = nanobind;
using namespace spade;

namespace {

template <class T, size_t Dimensions>
using Array = nb::ndarray<T, nb::ndim<Dimensions>, nb::c_contig, nb::device::cpu>;

void require(bool condition, const char* message) {
    if (!condition) throw std::invalid_argument(message);
}

// Calls work(lanes) with the widest vectors that an FFT of this size can fill.
template <class Work>
void with_lanes(size_t fft_size, Work work) {
    require(fft_size >= Fft<4>::min_size && !(fft_size & (fft_size - 1)), "fft_size must be a power of two from 16");
    if (fft_size >= Fft<native_lanes>::min_size) work(std::integral_constant<int, native_lanes>{});
    else work(std::integral_constant<int, 4>{});
}

// Asks at once and then only now and again: each time it must wait for any thread that is running Python.
std::function<void()> now_and_again(nb::handle function) {
    using Clock = std::chrono::steady_clock;
    return [function, due = Clock::time_point::min()]() mutable {
        if (Clock::now() < due) return;
        nb::gil_scoped_acquire held;
        function();
        due = Clock::now() + std::chrono::milliseconds(50);
    };
}

Algorithm algorithm_named(std::string_view name) {
    if (name == "a-spade") return Algorithm::a_spade;
    if (name == "s-spade") return Algorithm::s_spade;
    require(name == "s-spade-original", "unknown algorithm");
    return Algorithm::s_spade_original;
}

Schedule schedule_from(nb::handle schedule) {
    auto whole = [&](const char* name) { return nb::cast<std::int64_t>(schedule.attr(name)); };
    auto real = [&](const char* name) { return nb::cast<double>(schedule.attr(name)); };
    require(whole("first_k") > 0 && whole("relax_step") > 0 && whole("relax_every") > 0, "impossible schedule");
    return {whole("first_k"), whole("last_k"), whole("relax_step"), whole("relax_every"),
            real("growth"), float(real("leak")), whole("max_iterations")};
}

void solve(const char* name, Array<const float, 3> y, Array<const std::int8_t, 3> marks,
           Array<const float, 2> rotation, Array<const float, 1> epsilons, size_t fft_size,
           nb::handle python_schedule, nb::handle check_stop, Array<float, 3> restored) {
    const size_t blocks = y.shape(0), channels = y.shape(1), window = y.shape(2);
    require(channels > 0 && window > 0 && window <= fft_size, "the window must fit the FFT");
    require(marks.size() == y.size() && restored.size() == y.size() && epsilons.size() == blocks &&
                rotation.size() == channels * channels, "the arrays' shapes disagree");
    const Algorithm algorithm = algorithm_named(name);
    const Schedule schedule = schedule_from(python_schedule);

    nb::gil_scoped_release released;
    with_lanes(fft_size, [&](auto lanes) {
        Solver<decltype(lanes)::value> solver(channels, window, fft_size, schedule, now_and_again(check_stop));
        for (size_t block = 0; block < blocks; ++block) {
            const size_t first = block * channels * window;
            solver.solve(algorithm, y.data() + first, marks.data() + first, rotation.data(), epsilons(block),
                         restored.data() + first);
        }
    });
}

template <class T, size_t Dimensions>
Array<const T, Dimensions> field(nb::handle record, const char* name) {
    return nb::cast<Array<const T, Dimensions>>(record.attr(name), false);  // a converted copy would not live on
}

void require_bands(const Array<const std::int64_t, 1>& of_bin, size_t bands, size_t window) {
    require(of_bin.size() == window / 2 + 1, "the bands must fit the window");
    for (size_t bin = 0; bin < of_bin.size(); ++bin)
        require(size_t(of_bin(bin)) < bands, "a bin must be inside the bands");
}

// The arguments are the fields of Refinement in refinement.py, in their order.
void refine(Array<const float, 2> y, Array<const std::int8_t, 2> marks, Array<const float, 2> estimate,
            Array<const float, 2> rotation, Array<const float, 1> window, size_t hop,
            Array<const std::int64_t, 1> starts, Array<const float, 1> lambdas, Array<const float, 2> momenta,
            Array<const std::int64_t, 1> updates, nb::handle bands, size_t rank, float barrier,
            nb::handle check_stop, Array<float, 2> restored) {
    const auto of_bin = field<std::int64_t, 1>(bands, "of_bin");
    const auto shares = field<float, 1>(bands, "shares");
    require_bands(of_bin, shares.size(), window.size());
    const Refinement task{y.shape(0), y.shape(1), window.size(), hop, starts.size(), lambdas.size(), momenta.shape(1),
                          rank, shares.size(), y.data(), estimate.data(), window.data(), rotation.data(),
                          lambdas.data(), momenta.data(), shares.data(), marks.data(), starts.data(), updates.data(),
                          of_bin.data(), barrier};
    require(marks.size() == y.size() && estimate.size() == y.size() && restored.size() == y.size() &&
                rotation.size() == task.channels * task.channels && momenta.shape(0) == task.stages &&
                updates.size() == task.stages, "the arrays' shapes disagree");
    require(y.size() > 0 && task.frames > 0 && task.steps > 0 && task.length % native_lanes == 0, "impossible length");
    require(rank > 0 && rank % Nmf<4>::rank_multiple == 0, "impossible rank");
    for (size_t t = 0; t < task.frames; ++t)
        require(starts(t) >= 0 && starts(t) % native_lanes == 0 && starts(t) + task.window_size <= task.length,
                "frames must be aligned and inside the signal");

    nb::gil_scoped_release released;
    with_lanes(task.window_size, [&](auto lanes) {
        Refiner<decltype(lanes)::value>(task).run(now_and_again(check_stop), restored.data());
    });
}

Network network_from(nb::handle network) {
    const auto first = field<float, 2>(network, "first"), whole = field<float, 2>(network, "whole"),
               last = field<float, 2>(network, "last");
    const auto mixes = field<float, 3>(network, "mixes"), backs = field<float, 3>(network, "backs");
    const size_t inputs = StftView::token_size, width = first.shape(1), layers = mixes.shape(0),
                 outputs = StftView::patch * StftView::outputs;
    require(width > 0 && width % Network::width_multiple == 0 && layers <= std::size(Network::reaches) &&
                first.shape(0) == inputs + 1 && mixes.size() == layers * (3 * width + 1) * width &&
                backs.size() == layers * width * width && whole.shape(1) == width && whole.shape(0) % width == 0 &&
                last.size() == (width + 1) * outputs,
            "the network's shapes disagree");
    return {inputs, width, layers, whole.shape(0) / width, outputs,
            first.data(), mixes.data(), backs.data(), whole.data(), last.data()};
}

StftView view_from(nb::handle view) {
    const nb::object bands = view.attr("bands");
    const auto window = field<float, 1>(view, "window"), conditions = field<float, 1>(view, "conditions");
    const auto shares = field<float, 1>(bands, "shares"), pitches = field<float, 1>(bands, "pitches");
    const auto of_bin = field<std::int64_t, 1>(bands, "of_bin");
    const size_t size = window.size(), offset = nb::cast<size_t>(view.attr("offset"));
    require(size >= Fft<16>::min_size && !(size & (size - 1)), "a view's window must be a power of two from 64");
    require(offset < size / 2 && offset % native_lanes == 0, "impossible offset");
    require(shares.size() == pitches.size() * StftView::patch && conditions.size() == StftView::given_conditions,
            "the view's shapes disagree");
    require_bands(of_bin, shares.size(), size);
    return {size, offset, pitches.size(), window.data(), shares.data(), pitches.data(), conditions.data(),
            of_bin.data(), network_from(view.attr("network"))};
}

// The arguments are the fields of Correction in correction.py, in their order.
void correct(Array<const float, 2> y, Array<const std::int8_t, 2> marks, Array<const float, 2> estimate,
             Array<const float, 2> previous, Array<const float, 2> rotation, float level, Array<const bool, 1> free,
             nb::tuple views, size_t steps, nb::handle check_stop, Array<float, 2> restored) {
    Correction task{y.shape(0), y.shape(1), steps, y.data(), estimate.data(), previous.data(), rotation.data(),
                    marks.data(), free.data(), level, {}};
    require(marks.size() == y.size() && estimate.size() == y.size() && previous.size() == y.size() &&
                restored.size() == y.size() && rotation.size() == task.channels * task.channels,
            "the arrays' shapes disagree");
    require(views.size() > 0 && task.length == free.size() * Correction::cell, "impossible length");
    for (nb::handle view : views) {
        task.views.push_back(view_from(view));
        const size_t margin = task.views.back().size * 3 / 2 / Correction::cell;
        for (size_t i = 0; i < std::min(margin, free.size()); ++i)
            require(!free(i) && !free(free.size() - 1 - i), "frames must be inside the signal");
    }

    nb::gil_scoped_release released;
    Corrector<native_lanes>(task).run(now_and_again(check_stop), restored.data());
}

void convolve_layer(Array<const float, 3> x, Array<const float, 2> matrix, size_t dilation,
                    std::optional<Array<const float, 3>> added, Array<float, 3> result) {
    const size_t period = x.shape(1), frames = x.shape(0) * period, inputs = x.shape(2), outputs = matrix.shape(1);
    require(matrix.shape(0) == (dilation ? 3 : 1) * inputs + 1 && outputs % column_multiple == 0 &&
                result.size() == frames * outputs && (!added || (!dilation && added->size() == result.size())),
            "the arrays' shapes disagree");

    nb::gil_scoped_release released;
    convolve<native_lanes>(x.data(), frames, period, inputs, matrix.data(), outputs, dilation,
                           added ? added->data() : nullptr, result.data());
}

// Follows `size`, the values of one signal, from the first layer's input to the last one's result.
std::vector<Layer> layers_from(nb::tuple records, size_t& size) {
    std::vector<Layer> layers;
    std::vector<size_t> sizes;
    for (nb::handle record : records) {
        const auto matrix = field<float, 2>(record, "matrix");
        const size_t dilation = nb::cast<size_t>(record.attr("dilation")), adds = nb::cast<size_t>(record.attr("adds"));
        const size_t taps = dilation ? 3 : 1, inputs = (matrix.shape(0) - 1) / taps, outputs = matrix.shape(1);
        require(matrix.shape(0) > 1 && matrix.shape(0) == taps * inputs + 1 && size % inputs == 0 &&
                    outputs % column_multiple == 0, "the layers' shapes disagree");
        size = size / inputs * outputs;
        require(!adds || (!dilation && adds <= sizes.size() && sizes[sizes.size() - adds] == size),
                "the layers' shapes disagree");
        layers.push_back({matrix.data(), inputs, outputs, dilation, adds}), sizes.push_back(size);
    }
    require(size > 0 && !layers.empty(), "the layers' shapes disagree");
    return layers;
}

void marker_layers(Array<const float, 3> x, nb::tuple records, Array<float, 3> result) {
    size_t size = x.shape(1) * x.shape(2);
    const auto layers = layers_from(records, size);
    require(result.size() == x.shape(0) * size, "the arrays' shapes disagree");

    nb::gil_scoped_release released;
    Marker<native_lanes>::run(layers, x.data(), x.shape(0), x.shape(1) * x.shape(2),
                              [&](const float* values) { std::copy_n(values, result.size(), result.data()); });
}

void marker_chances(Array<const float, 2> signals, nb::tuple records, Array<float, 2> result) {
    using Native = Marker<native_lanes>;
    const size_t frames = signals.shape(1);
    size_t size = frames * Native::features;
    const auto layers = layers_from(records, size);
    require(frames % Native::cell == 0 && size == frames / Native::stride * layers.back().outputs &&
                result.size() == signals.size(), "the arrays' shapes disagree");

    nb::gil_scoped_release released;
    Native::chances(layers, signals.data(), signals.shape(0), frames, result.data());
}

}  // namespace

#define DEFINE_MODULE(name, variable) NB_MODULE(name, variable)  // expands the name first

DEFINE_MODULE(SPADE_MODULE, module) {
    module.def("solve", solve);
    module.def("refine", refine);
    module.def("correct", correct);
    module.def("convolve", convolve_layer, nb::arg(), nb::arg(), nb::arg(), nb::arg().none(), nb::arg());
    module.def("marker_layers", marker_layers);
    module.def("marker_chances", marker_chances);
    module.def("processor_has", processor_has);
}
