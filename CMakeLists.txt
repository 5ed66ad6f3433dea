cmake_minimum_required(VERSION 3.26...3.31)
project(HierarchicalSeg LANGUAGES C)

set(HIERSEG_PACKAGE_DIR hierseg)
add_subdirectory(HierarchicalSeg/hierseg/kernels)
install(DIRECTORY Resources DESTINATION ${HIERSEG_PACKAGE_DIR})
