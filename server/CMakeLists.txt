require_package(uv libuv libuv1-dev)
require_package(cjson libcjson libcjson-dev)
require_package(sodium libsodium libsodium-dev)
require_package(inih inih libinih-dev)
require_package(xxhash libxxhash libxxhash-dev)
require_package(openssl openssl libssl-dev)
include(Dashboard)
include(Embed)
require_package(zlib zlib zlib1g-dev)

# Not the library, whose installed archive must suit any linker.
if(WALKKV_LTO)
    include(CheckIPOSupported)
    check_ipo_supported(RESULT CMAKE_INTERPROCEDURAL_OPTIMIZATION)
endif()
include(Llhttp)

# GCC would clear small structs with `rep stos`, which takes longer to start than memset() to end,
# and leave the many short functions of a request as calls.
if(WALKKV_LTO AND CMAKE_C_COMPILER_ID STREQUAL GNU)
    add_compile_options(-fno-plt --param=max-inline-insns-auto=150 --param=inline-unit-growth=100
        $<$<STREQUAL:${CMAKE_SYSTEM_PROCESSOR},x86_64>:-mstringop-strategy=libcall>)
endif()

add_compile_definitions(_GNU_SOURCE WALKKV_VERSION="${PROJECT_VERSION}")

# A module is a folder. It sees its own headers and those of the targets it names, and no others,
# so an include that points the wrong way does not compile.
function(server_module name)
    file(GLOB sources CONFIGURE_DEPENDS ${name}/*.c)
    add_library(walkkv_${name} STATIC ${sources})
    target_include_directories(walkkv_${name} PUBLIC ${name})
    target_link_libraries(walkkv_${name} PUBLIC ${ARGN})
endfunction()

server_module(base m)
server_module(json walkkv_base PkgConfig::sodium)
server_module(settings walkkv_json walkfirst::walkfirst PkgConfig::inih)
server_module(store walkkv_base walkfirst::walkfirst PkgConfig::sodium)
server_module(journal walkkv_store PkgConfig::uv PkgConfig::xxhash)
server_module(cluster walkkv_json PkgConfig::cjson PkgConfig::zlib)
server_module(shard walkkv_store walkkv_cluster)
server_module(metrics walkkv_journal walkkv_shard PkgConfig::cjson)
server_module(api walkkv_metrics walkkv_json)
server_module(http walkkv_api llhttp)
server_module(net walkkv_http walkkv_settings PkgConfig::openssl)
server_module(daemon walkkv_net)

embed_file(walkkv_api openapi_document api/openapi.json)
embed_dashboard(walkkv_api dashboard)

add_executable(walkkv-server main.c)
target_link_libraries(walkkv-server PRIVATE walkkv_daemon)
install(TARGETS walkkv-server)

# glibc's allocator adds a header to every entry and keeps freed memory. The sanitizers bring their
# own, and so does a build that asks for the system's.
option(WALKKV_JEMALLOC "Link the server with jemalloc" ON)
if(WALKKV_JEMALLOC AND NOT WALKKV_SANITIZE)
    require_package(jemalloc jemalloc libjemalloc-dev)
    # The shared library brings the C++ runtime with it, which is a megabyte of resident memory.
    find_library(JEMALLOC_ARCHIVE libjemalloc_pic.a HINTS ${jemalloc_LIBRARY_DIRS})
    if(JEMALLOC_ARCHIVE)
        target_link_libraries(walkkv-server PRIVATE ${JEMALLOC_ARCHIVE} ${CMAKE_DL_LIBS} m)
        target_link_options(walkkv-server PRIVATE LINKER:--undefined=mallctl)
    else()
        target_link_libraries(walkkv-server PRIVATE PkgConfig::jemalloc)
    endif()
endif()

add_subdirectory(manual)

# systemd looks under /usr/local/lib as well as /usr/lib.
set(config ${PROJECT_SOURCE_DIR}/config)
install(FILES ${config}/systemd/walkkv.service DESTINATION lib/systemd/system)
install(FILES ${config}/systemd/sysusers.conf DESTINATION lib/sysusers.d RENAME walkkv.conf)
install(FILES ${config}/walkkv.conf TYPE DOC)
