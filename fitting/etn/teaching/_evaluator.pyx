# distutils: language = c++
# cython: language_level = 3, auto_pickle = False
"""The binding of teacher/. Array sizes are checked here, and evaluation releases the GIL."""

import numpy as np

from etn.errors import EtnError

from cython.operator cimport dereference
from libcpp.memory cimport unique_ptr
from libcpp.string cimport string
from libcpp.vector cimport vector


cdef extern from "evaluate.h" namespace "etn::teacher" nogil:
    const int kIntervals

    cdef cppclass Table:
        const float* values
        int rows, columns

    cdef cppclass LayerWeights:
        Table before[4]
        Table after[4]
        Table skip[4]
        Table gain[4]
        Table radial_values, radial_slopes

    cdef cppclass CNetwork "etn::teacher::Network":
        CNetwork(const vector[LayerWeights]&, const Table&, const string&) except +

    cdef cppclass CBatch "etn::teacher::Batch":
        CBatch() except +
        void add(int, const double*, const int*, const double*, const int*) except +
        int n_atoms()
        int n_structures()

    void evaluate(const CNetwork&, const CBatch&, int, double*, double*, double*) except +


INTERVALS = kIntervals


cdef void* address(array):
    return <void*><size_t>array.ctypes.data


cdef object flat(values, dtype, size):
    return np.ascontiguousarray(values, dtype).reshape(size)


cdef int view(Table& table, values, list kept) except -1:
    kept.append(np.ascontiguousarray(np.atleast_2d(values), np.float32))
    table.rows, table.columns = kept[-1].shape
    table.values = <const float*>address(kept[-1])
    return 0


cdef class Batch:
    cdef CBatch batch

    def add(self, positions, species, cell, periodic):
        cdef int n = len(species)
        arrays = (
            flat(positions, np.float64, 3 * n),
            flat(species, np.intc, n),
            flat(cell, np.float64, 9),
            flat(periodic, np.intc, 3),
        )
        cdef void* data[4]
        for k in range(4):
            data[k] = address(arrays[k])
        try:
            with nogil:
                self.batch.add(n, <double*>data[0], <int*>data[1], <double*>data[2], <int*>data[3])
        except BaseException as error:
            self.batch = CBatch()
            if isinstance(error, RuntimeError):
                raise EtnError(str(error)) from None
            raise


cdef class Network:
    cdef unique_ptr[CNetwork] network

    def __cinit__(self, layers, readout, str isa):
        cdef vector[LayerWeights] weights
        cdef Table last
        cdef list kept = []
        weights.resize(len(layers))
        for k, layer in enumerate(layers):
            for l in range(min(4, len(layer.before))):
                view(weights[k].before[l], layer.before[l], kept)
            for l in range(min(4, len(layer.skip))):
                view(weights[k].skip[l], layer.skip[l], kept)
            for l in range(min(4, len(layer.after))):
                view(weights[k].after[l], layer.after[l], kept)
                view(weights[k].gain[l], layer.gain[l], kept)
            view(weights[k].radial_values, layer.radial_values, kept)
            view(weights[k].radial_slopes, layer.radial_slopes, kept)
        view(last, readout, kept)
        self.network.reset(new CNetwork(weights, last, isa.encode()))

    def evaluate(self, Batch batch not None, int threads):
        n = batch.batch.n_atoms()
        arrays = np.empty(n), np.empty((n, 3)), np.empty((batch.batch.n_structures(), 3, 3))
        cdef double* data[3]
        for k in range(3):
            data[k] = <double*>address(arrays[k])
        with nogil:
            evaluate(dereference(self.network), batch.batch, threads, data[0], data[1], data[2])
        return arrays
