add_tests(library walkfirst::walkfirst)
add_dependencies(library.simulator walkfirst-sim)

# The test builds its own copy of the library, which the sanitizers would not reach.
if(WALKKV_SANITIZE)
    set_tests_properties(library.install PROPERTIES DISABLED ON)
endif()

# Built here too, so that it is held to our warnings and linted.
add_executable(library.example example/example.c)
target_link_libraries(library.example PRIVATE walkfirst::walkfirst)
