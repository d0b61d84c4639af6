cmake_minimum_required(VERSION 3.18...3.31)
project(gpu_asian LANGUAGES CXX)

if(MSVC)
  message(FATAL_ERROR "The kernels use GCC's vector extensions, which Visual C++ lacks. Put MinGW-w64's g++ on PATH.")
endif()

# The libraries carry a digest of their source, so that stale ones are refused at start-up.
set(kernels ${PROJECT_SOURCE_DIR}/gpu_asian/backends/kernels)
file(GLOB headers CONFIGURE_DEPENDS ${kernels}/*.h)
file(GLOB sources CONFIGURE_DEPENDS ${kernels}/host*.cpp)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${headers} ${sources})
foreach(source ${headers} ${sources})
  file(SHA256 ${source} digest)
  string(APPEND digests ${digest})
endforeach()
string(SHA256 digest ${digests})

option(GA_SANITIZE "Build under AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
if(GA_SANITIZE)
  # GCC's `undefined` leaves out conversions of a real number that no integer can hold.
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  # Unoptimised code with its checks out of line compiles in half the time.
  add_compile_options(-O0 -g1 --param=asan-instrumentation-with-call-threshold=0 ${sanitizers})
  add_link_options(${sanitizers})
else()
  # GCC interleaves independent polynomials only if asked, and the kernels then run up to 1.4 times faster.
  add_compile_options(-O3 "$<$<CXX_COMPILER_ID:GNU>:-fschedule-insns;-fsched-pressure>")
endif()

if(MINGW)
  # Python does not look on PATH for a library's own DLLs, and a wheel's user has no MinGW.
  add_link_options(-static)
  # GCC aligns Windows's stack to 16 bytes, yet keeps wider vectors there with moves that need more (its bug 54412).
  # The assembler, from binutils 2.38, turns those into unaligned moves.
  add_compile_options("$<$<CXX_COMPILER_ID:GNU>:-Wa,-muse-unaligned-vector-move>")
endif()

# One library for each instruction set; backends/native.py loads the best that the processor runs.
# Separate libraries keep the linker from mixing their inline functions. Never -march=native:
# a wheel must run on another machine.
function(add_kernels name)
  add_library(${name} MODULE ${sources})
  target_compile_definitions(${name} PRIVATE GA_SOURCE_DIGEST="${digest}")
  target_compile_features(${name} PRIVATE cxx_std_17)
  target_compile_options(${name} PRIVATE
    -ffp-contract=fast -fno-math-errno -fno-strict-aliasing -fno-exceptions -fno-rtti ${ARGN})
  set_target_properties(${name} PROPERTIES PREFIX "libkernels-" CXX_VISIBILITY_PRESET hidden)
  install(TARGETS ${name} LIBRARY DESTINATION gpu_asian/backends)
endfunction()

add_kernels(baseline)
# The compiler is asked, since CMAKE_SYSTEM_PROCESSOR names the host when a Mac builds for the other kind of Mac.
include(CheckCXXSymbolExists)
check_cxx_symbol_exists(__x86_64__ "" GA_X86_64)
if(GA_X86_64)
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx512f -mavx512dq -mfma)
endif()
