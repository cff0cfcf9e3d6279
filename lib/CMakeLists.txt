add_library(walkfirst INTERFACE)
target_include_directories(walkfirst INTERFACE include)
add_library(walkfirst::walkfirst ALIAS walkfirst)
