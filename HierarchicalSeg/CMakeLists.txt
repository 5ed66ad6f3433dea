set(MODULE_NAME HierarchicalSeg)

file(GLOB_RECURSE MODULE_PYTHON_SCRIPTS CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" "*.py")
slicerMacroBuildScriptedModule(NAME ${MODULE_NAME} SCRIPTS ${MODULE_PYTHON_SCRIPTS} WITH_GENERIC_TESTS)

# The kernels, against Slicer's Python. That has no Cython, so one is fetched into the build tree.
set(Python_EXECUTABLE "${PYTHON_EXECUTABLE}")
set(Python_INCLUDE_DIR "${PYTHON_INCLUDE_DIR}")
execute_process(COMMAND "${PYTHON_EXECUTABLE}" -c "import Cython" RESULT_VARIABLE no_cython ERROR_QUIET)
if(no_cython)
  set(HIERSEG_CYTHON_PATH "${CMAKE_BINARY_DIR}/cython")
  if(NOT EXISTS "${HIERSEG_CYTHON_PATH}/Cython")
    execute_process(
      COMMAND "${PYTHON_EXECUTABLE}" -m pip install --target "${HIERSEG_CYTHON_PATH}" "Cython>=3.1"
      COMMAND_ERROR_IS_FATAL ANY)
  endif()
endif()
set(HIERSEG_PACKAGE_DIR "${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR}/hierseg")
set(CMAKE_LIBRARY_OUTPUT_DIRECTORY "$<1:${CMAKE_BINARY_DIR}/${Slicer_QTSCRIPTEDMODULES_LIB_DIR}/hierseg/kernels>")
add_subdirectory(hierseg/kernels)

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT ${MODULE_NAME}.py)
endif()
