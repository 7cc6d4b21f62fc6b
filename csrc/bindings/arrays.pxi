# Passing arrays between NumPy and C++.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy
from libcpp.vector cimport vector

import numpy as np

cimport native


cdef void* address(array, dtype) except? NULL:
    if array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"expected a contiguous array of {dtype}, not of {array.dtype}")
    return <void*><size_t>array.ctypes.data


cdef uint64_t* words_of(determinants, int words) except? NULL:
    if determinants.shape[determinants.ndim - 1] != words:
        raise ValueError(f"expected determinants of {words} words")
    return <uint64_t*>address(determinants, np.uint64)


cdef copy_out(const void* source, size_t count, dtype):
    result = np.empty(count, dtype)
    if count:
        memcpy(address(result, dtype), source, result.nbytes)
    return result


cdef tuple copy_sparse(native.SparseVector& sparse, int words):
    return (
        copy_out(sparse.words.data(), sparse.words.size(), np.uint64).reshape(-1, words),
        copy_out(sparse.values.data(), sparse.values.size(), np.float64),
    )


cdef double* values_of(values, determinants) except? NULL:
    if len(values) != len(determinants):
        raise ValueError("one value for each determinant")
    return <double*>address(values, np.float64)
