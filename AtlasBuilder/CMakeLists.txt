set(MODULE_NAME AtlasBuilder)

slicerMacroBuildScriptedModule(NAME ${MODULE_NAME} SCRIPTS ${MODULE_NAME}.py WITH_GENERIC_TESTS)

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT ${MODULE_NAME}.py)
endif()
