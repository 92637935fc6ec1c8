# The package for find_package(greenfork). Its targets:
#
#   greenfork::greenfork  the shared library
#   greenfork::static     the static library
#   greenfork::pthread    the shared library, with POSIX threads in C and C++ sources moved onto it

if(CMAKE_VERSION VERSION_LESS 3.15)
    set(${CMAKE_FIND_PACKAGE_NAME}_FOUND FALSE)
    set(${CMAKE_FIND_PACKAGE_NAME}_NOT_FOUND_MESSAGE "greenfork needs CMake 3.15 or later")
    return()
endif()
if(TARGET greenfork::greenfork)
    return()
endif()

# With the prefix /usr, CMake may have come here by way of a link from /lib.
get_filename_component(_greenfork_prefix "${CMAKE_CURRENT_LIST_DIR}" REALPATH)
get_filename_component(_greenfork_prefix "${_greenfork_prefix}/../../.." ABSOLUTE)

add_library(greenfork::greenfork SHARED IMPORTED)
set_target_properties(greenfork::greenfork PROPERTIES
    IMPORTED_LOCATION "${_greenfork_prefix}/lib/libgreenfork.so"
    IMPORTED_SONAME libgreenfork.so
    INTERFACE_INCLUDE_DIRECTORIES "${_greenfork_prefix}/include")

add_library(greenfork::static STATIC IMPORTED)
set_target_properties(greenfork::static PROPERTIES
    IMPORTED_LOCATION "${_greenfork_prefix}/lib/libgreenfork.a"
    INTERFACE_INCLUDE_DIRECTORIES "${_greenfork_prefix}/include"
    INTERFACE_LINK_LIBRARIES "pthread;dl;rt;m")

# SHELL: keeps the two words together. CMake would drop a second -include as a duplicate.
add_library(greenfork::pthread INTERFACE IMPORTED)
set_target_properties(greenfork::pthread PROPERTIES
    INTERFACE_COMPILE_OPTIONS "$<$<COMPILE_LANGUAGE:C,CXX>:SHELL:-include greenfork/pthread.h>"
    INTERFACE_LINK_LIBRARIES greenfork::greenfork)

unset(_greenfork_prefix)
