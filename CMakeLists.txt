cmake_minimum_required(VERSION 3.26...3.31)
project(HierarchicalSeg LANGUAGES C)

if(SKBUILD)
  # The wheel. scikit-build-core adds the Python files.
  set(HIERSEG_PACKAGE_DIR hierseg)
  add_subdirectory(HierarchicalSeg/hierseg/kernels)
  install(DIRECTORY Resources DESTINATION ${HIERSEG_PACKAGE_DIR} PATTERN UI EXCLUDE PATTERN Icons EXCLUDE)
  return()
endif()

# The Slicer extension. Utilities/package_extension.py reads these values too.
set(EXTENSION_HOMEPAGE "")
set(EXTENSION_CATEGORY "Segmentation")
set(EXTENSION_CONTRIBUTORS "The HierarchicalSeg developers")
set(EXTENSION_DESCRIPTION "Labels the structures of a brain MRI of any contrast from a probabilistic atlas, and builds atlases from your own tracings. For research, not diagnosis.")
set(EXTENSION_ICONURL "")
set(EXTENSION_SCREENSHOTURLS "")
set(EXTENSION_DEPENDS "NA")
if(EXTENSION_HOMEPAGE)  # The catalog shows these pictures, from the project's own repository.
  set(EXTENSION_ICONURL ${EXTENSION_HOMEPAGE}/raw/main/Resources/Icons/HierarchicalSeg.png)
  string(JOIN " " EXTENSION_SCREENSHOTURLS ${EXTENSION_HOMEPAGE}/raw/main/Docs/slicer.png ${EXTENSION_HOMEPAGE}/raw/main/Docs/tree.png)
endif()

enable_language(CXX)
find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})
if(Slicer_VERSION_MAJOR AND "${Slicer_VERSION_MAJOR}.${Slicer_VERSION_MINOR}" VERSION_LESS 5.10)
  message(FATAL_ERROR "HierarchicalSeg needs Slicer 5.10 or later.")
endif()

add_subdirectory(HierarchicalSeg)
add_subdirectory(AtlasBuilder)

# Both modules share Resources, so it is installed here and not by either of them.
file(COPY Resources DESTINATION "${CMAKE_BINARY_DIR}/${Slicer_QTSCRIPTEDMODULES_LIB_DIR}")
install(DIRECTORY Resources DESTINATION ${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR} COMPONENT RuntimeLibraries)

install(DIRECTORY Docs DESTINATION ${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR}/Resources COMPONENT RuntimeLibraries)

install(FILES LICENSE.txt DESTINATION ${Slicer_INSTALL_SHARE_DIR} COMPONENT RuntimeLibraries)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
