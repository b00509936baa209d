# Each test_*.c is a cmocka program; support/ holds what they share.
file(GLOB support CONFIGURE_DEPENDS support/*.c)
add_library(flowsupport STATIC ${support})
target_include_directories(flowsupport PUBLIC ${CMAKE_CURRENT_SOURCE_DIR})
target_link_libraries(flowsupport PUBLIC flowcore cmocka)

file(GLOB_RECURSE programs CONFIGURE_DEPENDS test_*.c)
foreach(program ${programs})
  get_filename_component(name ${program} NAME_WE)
  add_executable(${name} ${program})
  target_link_libraries(${name} PRIVATE flowsupport)
  add_test(NAME ${name} COMMAND ${name})
  set_tests_properties(${name} PROPERTIES LABELS core)
endforeach()
