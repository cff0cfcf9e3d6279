require_package(xxhash libxxhash libxxhash-dev)

file(GLOB sources CONFIGURE_DEPENDS src/*.c)

add_library(walkfirst STATIC ${sources})
target_include_directories(walkfirst PUBLIC include PRIVATE ${xxhash_INCLUDE_DIRS})
target_compile_definitions(walkfirst PRIVATE WF_VERSION="${PROJECT_VERSION}")
target_link_libraries(walkfirst PRIVATE m)
add_library(walkfirst::walkfirst ALIAS walkfirst)
