// Which builds of the kernel this processor can run.
// __builtin_cpu_supports would need a runtime library that clang-cl does not link.
#pragma once

#include <string_view>

#ifdef __x86_64__
#include <cpuid.h>
#endif

namespace spade {

inline bool processor_has(const char* name) {
    const std::string_view wanted(name);
#ifdef __x86_64__
    const auto has = [](unsigned word, unsigned bits) { return (word & bits) == bits; };
    unsigned a, b, c, d;
    if (wanted != "baseline" && __get_cpuid(1, &a, &b, &c, &d) && has(c, bit_OSXSAVE | bit_AVX | bit_FMA) &&
        __get_cpuid_count(7, 0, &a, &b, &c, &d)) {
        // The system must also save the wide registers when it switches tasks.
        constexpr unsigned ymm_state = 0x06, zmm_state = 0xE6;
        unsigned saved;
        __asm__("xgetbv" : "=a"(saved), "=d"(d) : "c"(0));
        if (wanted == "avx2") return has(b, bit_AVX2) && has(saved, ymm_state);
        if (wanted == "avx512") return has(b, bit_AVX2 | bit_AVX512F | bit_AVX512DQ) && has(saved, zmm_state);
    }
#endif
    return wanted == "baseline";
}

}  // namespace spade
