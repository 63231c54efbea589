cmake_minimum_required(VERSION 3.18...3.30)
project(spade_kernel LANGUAGES NONE)

option(SPADE_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

# Without a suitable compiler the package still installs, and runs on NumPy.
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  find_package(Python COMPONENTS Interpreter Development.Module)
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR NOT Python_FOUND)
  message(WARNING "The kernel needs GCC, Clang or clang-cl, and Python's headers; spade will run on NumPy, slowly.")
  return()
endif()
find_package(nanobind CONFIG REQUIRED)

function(add_kernel instruction_set)
  set(name _${instruction_set})
  nanobind_add_module(${name} NB_STATIC NOMINSIZE module.cpp)
  target_compile_definitions(${name} PRIVATE SPADE_MODULE=${name})
  set(options -Wall -Wextra -Wno-psabi -ffp-contract=fast -fno-math-errno ${ARGN})
  if(MSVC)  # clang-cl, which reads its options as Microsoft's compiler does
    list(TRANSFORM options PREPEND /clang:)
  endif()
  target_compile_options(${name} PRIVATE ${options})
  if(SPADE_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1 -g1 -D_GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION spade_cli/solvers/native)
endfunction()

add_kernel(baseline)

include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" TARGET_IS_X86_64)
# GCC on Windows does not align the stack for wide vectors (its bug 54412).
if(TARGET_IS_X86_64 AND NOT (WIN32 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU"))
  add_kernel(avx2 -mavx2 -mfma)
  add_kernel(avx512 -mavx2 -mfma -mavx512f -mavx512dq)
endif()
