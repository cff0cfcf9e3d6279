require_package(check check check)

# TEST_SANITIZED asks for smaller loads and no limits on memory, which suits coverage too.
add_compile_definitions(_GNU_SOURCE
    TEST_SOURCE_DIR="${PROJECT_SOURCE_DIR}"
    TEST_BINARY_DIR="${PROJECT_BINARY_DIR}"
    TEST_SANITIZED=$<OR:$<BOOL:${WALKKV_SANITIZE}>,$<BOOL:${WALKKV_COVERAGE}>>)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

include(Tiers)

add_library(test_main STATIC support/main.c support/folder.c)
target_include_directories(test_main PUBLIC .)
target_link_libraries(test_main PUBLIC PkgConfig::check)

# add_tests(FOLDER LIBRARY...) makes a program and a ctest test of each FOLDER/test_*.c, so that
# unit/json/test_scan.c runs as unit.json.scan. The folder's other sources are shared among them.
function(add_tests folder)
    string(REPLACE / . prefix ${folder})
    file(GLOB tests CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/tests/${folder}/test_*.c)
    file(GLOB helpers CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/tests/${folder}/*.c)
    list(FILTER helpers EXCLUDE REGEX "/test_[^/]*$")
    set(libraries test_main ${ARGN})
    if(helpers)
        add_library(${prefix}.helpers STATIC ${helpers})
        target_link_libraries(${prefix}.helpers PUBLIC ${libraries})
        list(PREPEND libraries ${prefix}.helpers)
    endif()
    foreach(source ${tests})
        string(REGEX REPLACE ".*/test_(.*)\\.c$" "${prefix}.\\1" name ${source})
        add_executable(${name} ${source})
        target_link_libraries(${name} PRIVATE ${libraries})
        add_test_to_tiers(${name})
    endforeach()
endfunction()

add_subdirectory(unit/walkfirst)
add_subdirectory(library)

if(WALKKV_SERVER)
    foreach(module base json settings store journal)
        add_tests(unit/${module} walkkv_${module})
    endforeach()
    set(wrap_allocator LINKER:--wrap=malloc,--wrap=calloc,--wrap=realloc)
    target_link_options(unit.store.helpers INTERFACE ${wrap_allocator})
    target_link_options(unit.journal.edges PRIVATE ${wrap_allocator} LINKER:--wrap=XXH3_createState)
    add_tests(unit/shard unit.store.helpers walkkv_shard)
    if(WALKKV_RAFT)
        add_tests(unit/group unit.journal.helpers walkkv_group)
        target_link_options(unit.group.helpers INTERFACE
            ${wrap_allocator} LINKER:--wrap=clock_gettime,--wrap=raft_heap_set)
    endif()
    if(TARGET walkkv_keytree)
        add_library(wrapped_allocator INTERFACE)
        target_link_options(wrapped_allocator INTERFACE ${wrap_allocator})
        add_tests(unit/keytree walkkv_keytree wrapped_allocator)
    endif()

    add_library(test_harness STATIC
        support/false_clock.c support/http_client.c support/http_reply.c support/program.c
        support/server_process.c)
    target_link_libraries(test_harness PUBLIC test_main walkkv_base PkgConfig::cjson)
    add_library(false_clock MODULE support/false_clock_preload.c)
    set_target_properties(false_clock PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})
    add_dependencies(test_harness walkkv-server walkkv walkfirst-sim false_clock)

    # Built in every preset, so that it is held to our warnings and linted.
    add_library(visible_close OBJECT ${PROJECT_SOURCE_DIR}/config/dev/tsan/visible_close.c)
    if(WALKKV_SANITIZE AND WALKKV_SANITIZERS MATCHES thread)
        target_link_libraries(walkkv-server PRIVATE visible_close ${CMAKE_DL_LIBS})
    endif()

    add_tests(docs test_harness)

    # A folder of system tests takes one line. system.helpers brings the harness and the programs.
    add_tests(system test_harness)
    add_tests(system/access system.dashboard.helpers walkkv_api PkgConfig::sodium)
    add_tests(system/api system.helpers system.group.helpers walkkv_api)
    add_tests(system/cli test_harness)
    add_tests(system/cluster system.helpers walkkv_shardmap)
    add_tests(system/dashboard system.cluster.helpers system.group.helpers)
    add_tests(system/group system.helpers)
    add_tests(system/nginx system.cluster.helpers)
    add_tests(system/order system.cluster.helpers)
    add_tests(system/pressure system.helpers)
    add_tests(system/replicated system.cluster.helpers system.group.helpers)
    add_tests(system/tls system.helpers PkgConfig::openssl)
    add_tests(system/typescript system.helpers system.group.helpers)
    add_tests(system/watch system.cluster.helpers system.dashboard.helpers)

    target_link_libraries(system.monitoring PRIVATE system.group.helpers)

    # The programs that system.nginx.suites runs again, through nginx. A sanitizer would see
    # nothing new in most.
    set(proxied system.batch system.kv system.cli.bytes)
    if(NOT WALKKV_SANITIZE)
        list(APPEND proxied system.backup system.expiry system.listing system.updates system.values
            system.watch system.cli.export system.cli.import system.cli.keys system.cli.token
            system.cli.watch)
    endif()
    add_dependencies(system.nginx.suites ${proxied})
    list(JOIN proxied "\",\"" proxied)
    target_compile_definitions(system.nginx.suites PRIVATE TEST_PROXIED="${proxied}")

    add_executable(bench.jobs bench/jobs.c)
    target_link_libraries(bench.jobs PRIVATE system.helpers)
    add_subdirectory(fuzz)
    target_link_libraries(fuzz_support PRIVATE PkgConfig::xxhash)
    add_tests(unit/http fuzz_support)
    add_subdirectory(compat)
endif()

# Benchmarks are built on request, by ./dev bench.
if(WALKKV_SERVER)
    file(GLOB sources CONFIGURE_DEPENDS bench/server/*.c)
    add_executable(bench-server EXCLUDE_FROM_ALL ${sources})
    target_link_libraries(bench-server PRIVATE walkkv_base)
    target_include_directories(bench-server PRIVATE .)
    add_dependencies(bench-server walkkv-server walkkv)
endif()
add_subdirectory(bench/library)
