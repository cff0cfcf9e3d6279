# A project of someone else's, which finds the installed library.
cmake_minimum_required(VERSION 3.21)
project(example C CXX)

find_package(walkfirst 0.1 REQUIRED)

add_executable(static_c example.c)
target_link_libraries(static_c walkfirst::walkfirst)

configure_file(example.c example.cpp COPYONLY)
add_executable(shared_cpp example.cpp)
target_link_libraries(shared_cpp walkfirst::shared)
