cmake_minimum_required(VERSION 3.21)
project(walkkv VERSION 0.1.0 LANGUAGES C
        DESCRIPTION "A key-value server for JSON over HTTP, on a WalkFirst table")

option(WALKKV_SERVER "Build the server and its client; off builds libwalkfirst alone" ON)
option(WALKKV_TESTS "Build the tests (needs libcheck)" OFF)
option(WALKKV_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)
option(WALKKV_FUZZ "Link the targets in tests/fuzz with libFuzzer (needs Clang)" OFF)
option(WALKKV_WERROR "Treat compiler warnings as errors" OFF)

list(APPEND CMAKE_MODULE_PATH ${PROJECT_SOURCE_DIR}/config/cmake)
include(GNUInstallDirs)
include(Compiler)
include(Packages)

add_subdirectory(lib)
if(WALKKV_SERVER)
    add_subdirectory(server)
    add_subdirectory(clients)
endif()
if(WALKKV_TESTS)
    enable_testing()
    add_subdirectory(tests)
endif()
