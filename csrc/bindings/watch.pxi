from libcpp cimport bool as cpp_bool

cdef object watching = None


cdef int call_watcher(size_t size, cpp_bool in_long_loop) except -1 with gil:
    if watching is not None:
        watching(size, in_long_loop)
    return 0


def set_watcher(watcher):
    global watching
    watching = watcher
    native.watcher = NULL
    if watcher is not None:
        native.watcher = call_watcher
