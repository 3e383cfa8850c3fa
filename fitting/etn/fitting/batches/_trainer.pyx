# distutils: language = c++
# cython: language_level = 3, auto_pickle = False
"""The binding of trainer/. Array sizes are checked here, and the passes release the GIL."""

import numpy as np

from etn.errors import EtnError

from cython.operator cimport dereference
from libcpp.memory cimport unique_ptr
from libcpp.string cimport string
from libcpp.vector cimport vector


cdef extern from "chunk.h" nogil:
    """
    using WeightsIn = etn::trainer::Weights<const float>;
    using WeightsOut = etn::trainer::Weights<float>;
    using LabelsIn = etn::trainer::Labels<const double>;
    using LabelsOut = etn::trainer::Labels<double>;
    """
    cdef cppclass Structures "etn::Structures":
        Structures(double) except +
        void add(int, const double*, const int*, const double*, const int*) except +

    cdef cppclass Model "etn::Model":
        pass

    Model parse_model "etn::parse_model"(const string&, const string&) except +

    cdef cppclass CLayout "etn::trainer::Layout":
        CLayout(const Model&) except +
        int n_species()
        int site_size()
        double cutoff()
        int pair_size
        vector[int] columns

    cdef cppclass WeightsIn:
        const float* sites
        const float* pairs

    cdef cppclass WeightsOut:
        float* sites
        float* pairs

    cdef cppclass LabelsIn:
        const double* energies
        const double* forces
        const double* strains

    cdef cppclass LabelsOut:
        double* energies
        double* forces
        double* strains

    cdef cppclass CChunk "etn::trainer::Chunk":
        CChunk(const CLayout&, const Structures&) except +
        void predict(const WeightsIn&, const LabelsOut&) except +
        void gradient(const WeightsIn&, const LabelsIn&, const WeightsOut&) except +
        vector[int] species
        vector[int] pairs


cdef void* address(array):
    return <void*><size_t>array.ctypes.data


cdef object flat(values, dtype, size):
    return np.ascontiguousarray(values, dtype).reshape(size)


cdef class Layout:
    cdef unique_ptr[CLayout] layout
    cdef readonly int site_size, pair_size
    cdef readonly object columns

    def __cinit__(self, bytes text):
        try:
            self.layout.reset(new CLayout(parse_model(text, b"the network")))
        except RuntimeError as error:
            raise EtnError(str(error)) from None
        self.site_size = self.layout.get().site_size()
        self.pair_size = self.layout.get().pair_size
        self.columns = np.array(self.layout.get().columns)


cdef class Chunk:
    cdef unique_ptr[CChunk] chunk
    cdef Layout layout
    cdef int n_structures, n_atoms
    cdef readonly object species, centres, neighbours

    def __cinit__(self, Layout layout not None, counts, species, positions, cells, periodic):
        self.layout, self.n_structures, self.n_atoms = layout, len(counts), len(species)
        arrays = (
            flat(counts, np.intc, self.n_structures),
            flat(species, np.intc, self.n_atoms),
            flat(positions, np.float64, 3 * self.n_atoms),
            flat(cells, np.float64, 9 * self.n_structures),
            flat(periodic, np.intc, 3 * self.n_structures),
        )
        if arrays[0].sum() != self.n_atoms or arrays[0].min(initial=0) < 0:
            raise ValueError("the counts do not add up to the atoms")
        if arrays[1].max(initial=0) >= layout.layout.get().n_species():
            raise ValueError("a species is not among the elements")
        cdef int* sizes = <int*>address(arrays[0])
        cdef int* kinds = <int*>address(arrays[1])
        cdef double* r = <double*>address(arrays[2])
        cdef double* lattices = <double*>address(arrays[3])
        cdef int* flags = <int*>address(arrays[4])
        cdef unique_ptr[Structures] lists
        cdef Py_ssize_t k = 0, first = 0
        try:
            with nogil:
                lists.reset(new Structures(layout.layout.get().cutoff()))
                for k in range(self.n_structures):
                    lists.get().add(
                        sizes[k], r + 3 * first, kinds + first, lattices + 9 * k, flags + 3 * k
                    )
                    first += sizes[k]
                self.chunk.reset(new CChunk(dereference(layout.layout), dereference(lists)))
        except RuntimeError as error:
            raise EtnError(str(error)) from None
        self.species = np.array(self.chunk.get().species, np.intp)
        pairs = np.array(self.chunk.get().pairs, np.intp)
        self.centres, self.neighbours = np.divmod(pairs, layout.layout.get().n_species())

    cdef tuple view(self, WeightsIn& weights, sites, pairs):
        kept = (
            flat(sites, np.float32, (len(self.species), self.layout.site_size)),
            flat(pairs, np.float32, (len(self.centres), self.layout.pair_size)),
        )
        weights.sites, weights.pairs = <float*>address(kept[0]), <float*>address(kept[1])
        return kept

    def predict(self, sites, pairs):
        cdef WeightsIn weights
        cdef LabelsOut labels
        kept = self.view(weights, sites, pairs)
        n = self.n_structures
        result = np.empty(n), np.empty((self.n_atoms, 3)), np.empty((n, 3, 3))
        labels.energies = <double*>address(result[0])
        labels.forces = <double*>address(result[1])
        labels.strains = <double*>address(result[2])
        with nogil:
            self.chunk.get().predict(weights, labels)
        return result

    def gradient(self, sites, pairs, by_energies, by_forces, by_strains):
        cdef WeightsIn weights
        cdef LabelsIn by_labels
        cdef WeightsOut out
        kept = self.view(weights, sites, pairs)
        seeds = (
            flat(by_energies, np.float64, self.n_structures),
            flat(by_forces, np.float64, 3 * self.n_atoms),
            flat(by_strains, np.float64, 9 * self.n_structures),
        )
        by_labels.energies = <double*>address(seeds[0])
        by_labels.forces = <double*>address(seeds[1])
        by_labels.strains = <double*>address(seeds[2])
        result = np.zeros_like(kept[0]), np.zeros_like(kept[1])
        out.sites, out.pairs = <float*>address(result[0]), <float*>address(result[1])
        with nogil:
            self.chunk.get().gradient(weights, by_labels, out)
        return result
