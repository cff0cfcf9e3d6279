require_package(uv libuv libuv1-dev)
require_package(cjson libcjson libcjson-dev)
require_package(sodium libsodium libsodium-dev)
require_package(inih inih libinih-dev)
require_package(xxhash libxxhash libxxhash-dev)
include(Llhttp)

add_compile_definitions(_GNU_SOURCE WALKKV_VERSION="${PROJECT_VERSION}")

# A module is a folder. It sees its own headers and those of the targets it names, and no others,
# so an include that points the wrong way does not compile.
function(server_module name)
    file(GLOB sources CONFIGURE_DEPENDS ${name}/*.c)
    if(NOT sources)
        add_library(walkkv_${name} INTERFACE)
        target_include_directories(walkkv_${name} INTERFACE ${name})
        return()
    endif()
    add_library(walkkv_${name} STATIC ${sources})
    target_include_directories(walkkv_${name} PUBLIC ${name})
    target_link_libraries(walkkv_${name} PUBLIC ${ARGN})
endfunction()

server_module(base m)
server_module(json walkkv_base PkgConfig::sodium)
server_module(settings walkkv_json walkfirst::walkfirst PkgConfig::inih)
server_module(store walkkv_base walkfirst::walkfirst PkgConfig::sodium)
server_module(journal walkkv_store PkgConfig::uv PkgConfig::xxhash)
