# Optimises the targets of the including folder across their files. Not for libwalkfirst, whose
# installed archive must suit any linker.

if(WALKKV_LTO)
    include(CheckIPOSupported)
    check_ipo_supported(RESULT CMAKE_INTERPROCEDURAL_OPTIMIZATION)
endif()

# GCC would clear small structs with `rep stos`, which takes longer to start than memset() to end,
# and leave the many short functions of a request as calls. It would also load as one vector two
# members that have just been stored apart, which must wait for both stores to reach the cache.
if(WALKKV_LTO AND CMAKE_C_COMPILER_ID STREQUAL GNU)
    add_compile_options(-fno-plt -fno-tree-slp-vectorize
        --param=max-inline-insns-auto=150 --param=inline-unit-growth=100
        $<$<STREQUAL:${CMAKE_SYSTEM_PROCESSOR},x86_64>:-mstringop-strategy=libcall>)
endif()
