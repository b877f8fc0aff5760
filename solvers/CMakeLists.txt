cmake_minimum_required(VERSION 3.18)
project(boxtomo_solver LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM")
  message(FATAL_ERROR "boxtomo's solver needs the vector extensions of GCC or Clang. On Windows, use WSL.")
endif()

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

nanobind_add_module(_core NOMINSIZE binding.cpp dispatch.cpp schedule.cpp solver.cpp team.cpp virtual_forces.cpp)
target_compile_options(_core PRIVATE -Wall)
target_link_libraries(_core PRIVATE Threads::Threads)

# One source, built once per instruction set; dispatch.cpp picks at run time.
function(add_kernels name lanes)
  add_library(kernels_${name} OBJECT kernels.cpp)
  target_compile_definitions(kernels_${name} PRIVATE BOXTOMO_ISA=${name} BOXTOMO_MAX_LANES=${lanes})
  target_compile_options(kernels_${name} PRIVATE -O3 -Wall -ffp-contract=fast ${ARGN})
  target_sources(_core PRIVATE $<TARGET_OBJECTS:kernels_${name}>)
endfunction()

add_kernels(baseline 4)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernels(avx2 8 -mavx2 -mfma)
  add_kernels(avx512 16 -mavx512f -mavx512vl -mfma)
endif()

install(TARGETS _core LIBRARY DESTINATION boxtomo/wavefield)

nanobind_add_module(_dispersion NOMINSIZE dispersion.cpp)
target_compile_options(_dispersion PRIVATE -O3 -Wall)
install(TARGETS _dispersion LIBRARY DESTINATION boxtomo/modes)

nanobind_add_module(_layers NOMINSIZE layers.cpp)
target_compile_options(_layers PRIVATE -O3 -Wall -fno-math-errno $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>)
install(TARGETS _layers LIBRARY DESTINATION boxtomo/crust)

install(DIRECTORY ../hpc ../meshes DESTINATION boxtomo)
