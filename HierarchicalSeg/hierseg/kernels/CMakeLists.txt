# Compiles every .pyx here against the stable ABI, so that one binary loads in Python 3.11 and later.
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.SABIModule)

set(HIERSEG_OPTIMISATION "-O3" CACHE STRING "For the kernels, whatever the build type. With less they are many times slower.")

file(GLOB sources CONFIGURE_DEPENDS "*.pyx")
file(GLOB headers CONFIGURE_DEPENDS "*.pxd")
set(run_cython "__import__('sys').path.append(__import__('sys').argv.pop(1)) or __import__('runpy').run_module('cython', run_name='__main__')")

function(add_kernel name source)
  add_custom_command(
    OUTPUT "${name}.c"
    COMMAND Python::Interpreter -c "${run_cython}" "${HIERSEG_CYTHON_PATH}/." -3 "${source}" -o "${name}.c" --module-name "hierseg.kernels.${name}"
      -I "${CMAKE_CURRENT_SOURCE_DIR}/../.."
      -X boundscheck=False,wraparound=False,cdivision=True,initializedcheck=False
    DEPENDS "${source}" ${headers}
    VERBATIM)
  Python_add_library(${name} MODULE USE_SABI 3.11 WITH_SOABI "${CMAKE_CURRENT_BINARY_DIR}/${name}.c")
  target_include_directories(${name} PRIVATE "${CMAKE_CURRENT_SOURCE_DIR}")
  if(CMAKE_SYSTEM_NAME STREQUAL "Linux")
    target_link_libraries(${name} PRIVATE m) # Otherwise the loader takes the oldest exp and log, which are slower.
  endif()
  if(NOT MSVC)
    # No fused multiply-add, so that all builds of a kernel give the same bits.
    target_compile_options(${name} PRIVATE ${HIERSEG_OPTIMISATION} -fno-math-errno -fno-trapping-math -ffp-contract=off)
    # Jamming turns the patch search's vector loop into a scalar one, ten times as slow.
    target_compile_options(${name} PRIVATE $<$<C_COMPILER_ID:GNU>:-fno-loop-unroll-and-jam>)
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION "${HIERSEG_PACKAGE_DIR}/kernels" COMPONENT RuntimeLibraries)
endfunction()

foreach(source IN LISTS sources)
  get_filename_component(name "${source}" NAME_WE)
  add_kernel(${name} "${source}")
endforeach()

# wide.py chooses between these and the plain build when the library is imported.
if((CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64)$" OR CMAKE_OSX_ARCHITECTURES STREQUAL "x86_64") AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  foreach(name IN ITEMS blend convolve denoise elastic grids icm image information patches warp)
    add_kernel(${name}_avx2 "${CMAKE_CURRENT_SOURCE_DIR}/${name}.pyx")
    target_compile_options(${name}_avx2 PRIVATE $<IF:$<BOOL:${MSVC}>,/arch:AVX2,-mavx2>)
  endforeach()
  add_kernel(convolve_avx512 "${CMAKE_CURRENT_SOURCE_DIR}/convolve.pyx") # It alone has code for these.
  target_compile_options(convolve_avx512 PRIVATE $<IF:$<BOOL:${MSVC}>,/arch:AVX512,-mavx512dq>)
endif()
