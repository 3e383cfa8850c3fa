# distutils: language = c++
# cython: language_level = 3, boundscheck = False, wraparound = False
"""The binding of kernel/. Array sizes are checked here, and evaluation releases the GIL."""

import os

import numpy as np

from etn.errors import EtnError

from cython.operator cimport dereference
from libc.math cimport isfinite
from libcpp.memory cimport unique_ptr
from libcpp.string cimport string
from libcpp.vector cimport vector


cdef extern from *:
    """
    #include "etn/error.h"
    static void raise_error() {
      try {
        throw;
      } catch (const std::bad_alloc&) {
        PyErr_NoMemory();
      } catch (const etn::Error& error) {
        PyObject* module = PyImport_ImportModule("etn.errors");
        PyObject* type = module ? PyObject_GetAttrString(module, "EtnError") : nullptr;
        PyObject* message = type ? PyUnicode_DecodeFSDefault(error.what()) : nullptr;
        if (message) PyErr_SetObject(type, message);
        Py_XDECREF(message);
        Py_XDECREF(type);
        Py_XDECREF(module);
      } catch (const std::exception& error) {
        PyErr_SetString(PyExc_RuntimeError, error.what());
      }
    }
    """
    void raise_error()


cdef extern from "etn/derivatives.h" namespace "etn" nogil:
    cdef cppclass InputKind "etn::Input::Kind":
        pass

    cdef cppclass Input:
        string name
        InputKind kind
        double centre, spread
        int degree

    cdef cppclass Inputs:
        vector[Input] list()
        int width()

    cdef cppclass Node:
        string line

    cdef cppclass Basis:
        double inner, warp
        int power

    cdef cppclass Array:
        string name
        vector[int] extents

    cdef cppclass OptionalArray:
        string name
        vector[long long] extents

    cdef cppclass FarTerms:
        double coulomb_radius, dispersion_reach, d3_reach
        string damping, functional
        bint is_added

    cdef cppclass Model:
        FarTerms far
        vector[string] notes, elements
        double cutoff
        Basis basis
        Inputs inputs
        string target
        vector[Node] nodes
        int descriptor_node
        vector[Array] arrays
        vector[double] parameters, shortest, core_distance, core_density, core_energy, grade
        long long descriptor_size()
        vector[OptionalArray] optional_arrays()
        const vector[double]& values(const OptionalArray&)

    cdef cppclass Plan:
        long long operations

    cdef cppclass Isa:
        pass

    cdef enum class Precision:
        kDouble
        kMixed

    cdef cppclass CPotential "etn::Potential":
        CPotential(Model, Isa) except +raise_error
        const Model& model()
        const Plan& plan()
        Isa isa()

    cdef cppclass Outputs "etn::Structures::Outputs":
        double* energies
        double* forces
        double* virials
        double* site_energies
        double* site_virials
        double* input_derivatives

    cdef cppclass CStructures "etn::Structures":
        CStructures(double, int)
        void add(
            int, const double*, const int*, const double*, const int*, const double*
        ) except +raise_error
        void shrink_to_fit() except +raise_error
        void evaluate(const CPotential&, Precision, const Outputs&) except +raise_error
        void describe(const CPotential&, double*, double*) except +raise_error
        void bonds(int*, int*, double*)
        int input_width()
        int n_structures()
        int n_atoms()
        size_t n_bonds()

    cdef cppclass Seeds:
        const double* energies
        const double* forces
        const double* virials
        Precision precision

    cdef cppclass Coordinates:
        int count
        const int* starts
        const int* parameters
        const float* factors

    cdef cppclass Rows:
        Coordinates coordinates
        int count
        const int* energies
        const int* forces
        const int* virials

    Model parse_model(const string&, const string&) except +raise_error
    Model restricted(const Model&, const vector[int]&) except +raise_error
    string read_file(const string&) except +raise_error
    vector[Isa] available_isas()
    Isa default_isa() except +raise_error
    Isa isa_from_name(const string&) except +raise_error
    string isa_name(Isa)
    void loss_gradient(
        const CPotential&, const CStructures&, const Seeds&, double*
    ) except +raise_error
    void jacobian(
        const CPotential&, const CStructures&, const Rows&, float*, size_t
    ) except +raise_error


cdef extern from "etn/moving.h" namespace "etn" nogil:
    cdef cppclass Frame "etn::MovingStructure::Frame":
        int n
        const double* positions
        const int* species
        const double* cell
        const int* periodic
        const double* inputs

    cdef cppclass CMovingStructure "etn::MovingStructure":
        void evaluate(const CPotential&, const Frame&, const Outputs&, Precision) except +raise_error
        long long n_searches()


cdef extern from "etn/trials.h" namespace "etn" nogil:
    cdef cppclass CTrials "etn::Trials":
        CTrials(const CPotential&, const CStructures&) except +raise_error
        double attempt(int, const int*, const int*) except +raise_error
        void accept()
        double energy()


cdef extern from * nogil:
    """
    static etn::Potential* new_bare(const etn::Potential& potential, const double* parameters) {
      return new etn::Potential(potential.bare(parameters));
    }
    """
    CPotential* new_bare(const CPotential&, const double*) except +raise_error


def instruction_sets():
    return [isa_name(isa).decode() for isa in available_isas()]


def read_model_file(path):
    return read_file(os.fsencode(path))


cdef object flat(values, dtype, size):
    array = np.asarray(values, dtype, "C").reshape(size)
    return array if array.flags.writeable else array.copy()


cdef double[::1] flat_doubles(values, size):
    return flat(values, np.float64, size)


cdef int[::1] flat_ints(values, size):
    return flat(values, np.intc, size)


cdef double* pointer(array) except? NULL:
    cdef double[::1] view
    if array is None:
        return NULL
    view = array.reshape(-1)
    return &view[0]


cdef object to_array(const vector[double]& values):
    if values.empty():
        return np.empty(0)
    return np.array(<double[:values.size()]> <double*> values.data())


cdef Precision precision_of(bint mixed):
    return Precision.kMixed if mixed else Precision.kDouble


def has_overflowed(*arrays):
    return not all(np.isfinite(array).all() for array in arrays)


cdef Isa chosen_isa(name) except *:
    if name is None:
        return default_isa()
    return isa_from_name(name.encode())


cdef dict content_of(Model model):
    cdef vector[Input] listed = model.inputs.list()
    inputs = []
    for item in listed:
        kind = ("scalar", "vector", "global")[<int> item.kind]
        inputs.append((item.name.decode(), kind, item.centre, item.spread, item.degree))
    cdef vector[OptionalArray] possible = model.optional_arrays()
    optional = {}
    for candidate in possible:
        values = to_array(model.values(candidate))
        if values.size:
            optional[candidate.name.decode()] = values.reshape(candidate.extents)
    return {
        "node_lines": [node.line.decode() for node in model.nodes],
        "optional": optional,
        "inputs": inputs,
        "coulomb": model.far.coulomb_radius,
        "dispersion": (
            model.far.damping.decode(), model.far.functional.decode(), model.far.is_added,
            model.far.dispersion_reach, model.far.d3_reach,
        ),
        "target": model.target.decode() or None,
        "notes": [(<bytes> note).decode(errors="replace") for note in model.notes],
        "elements": [element.decode() for element in model.elements],
        "cutoff": model.cutoff,
        "basis": (model.basis.inner, model.basis.warp, model.basis.power),
        "descriptor": model.descriptor_node if model.descriptor_node >= 0 else None,
        "arrays": [(array.name.decode(), array.extents) for array in model.arrays],
        "parameters": to_array(model.parameters),
        "shortest": to_array(model.shortest),
        "core.distance": to_array(model.core_distance),
        "core.density": to_array(model.core_density),
        "core.energy": to_array(model.core_energy),
        "grade": to_array(model.grade),
    }


cdef class Potential:
    cdef unique_ptr[CPotential] potential
    cdef readonly bint is_mixed

    def __init__(self, bytes text, source, isa=None):
        cdef Isa chosen = chosen_isa(isa)
        self.potential.reset(new CPotential(parse_model(text, os.fsencode(source)), chosen))

    @property
    def isa(self):
        return isa_name(self.potential.get().isa()).decode()

    @property
    def n_parameters(self):
        return self.potential.get().model().parameters.size()

    @property
    def operations(self):
        return self.potential.get().plan().operations

    @property
    def descriptor_size(self):
        return self.potential.get().model().descriptor_size()

    def content(self):
        return content_of(self.potential.get().model())

    def bare(self, parameters, bint mixed=False):
        cdef double[::1] values = flat_doubles(parameters, self.n_parameters)
        cdef Potential result = Potential.__new__(Potential)
        result.is_mixed = mixed
        result.potential.reset(new_bare(dereference(self.potential), &values[0]))
        return result


cdef class ParsedModel:
    cdef Model model

    def __init__(self, bytes text, source):
        self.model = parse_model(text, os.fsencode(source))

    def content(self):
        return content_of(self.model)

    def restricted(self, vector[int] species):
        cdef ParsedModel result = ParsedModel.__new__(ParsedModel)
        with nogil:
            result.model = restricted(self.model, species)
        return result

    def potential(self, isa=None):
        cdef Potential result = Potential.__new__(Potential)
        result.potential.reset(new CPotential(self.model, chosen_isa(isa)))
        return result


cdef class Structures:
    cdef unique_ptr[CStructures] structures

    def __cinit__(self, double cutoff, unsigned char input_width=0):
        self.structures.reset(new CStructures(cutoff, input_width))

    @property
    def n_structures(self):
        return self.structures.get().n_structures()

    @property
    def n_atoms(self):
        return self.structures.get().n_atoms()

    @property
    def n_bonds(self):
        return self.structures.get().n_bonds()

    def add(self, positions, species, cell, periodic, inputs=()):
        cdef int n = len(species)
        cdef double[::1] r = flat_doubles(positions, 3 * n)
        cdef double[::1] lattice = flat_doubles(cell, 9)
        cdef int[::1] kinds = flat_ints(species, n)
        cdef int[::1] flags = flat_ints(periodic, 3)
        cdef double[::1] rows = flat_doubles(inputs, n * self.structures.get().input_width())
        with nogil:
            self.structures.get().add(n, &r[0], &kinds[0], &lattice[0], &flags[0], &rows[0])

    def shrink_to_fit(self):
        self.structures.get().shrink_to_fit()

    def bonds(self):
        size = self.structures.get().n_bonds()
        result = np.empty(size, np.intc), np.empty(size, np.intc), np.empty(size)
        cdef int[::1] centres = result[0]
        cdef int[::1] neighbours = result[1]
        cdef double[::1] lengths = result[2]
        with nogil:
            self.structures.get().bonds(&centres[0], &neighbours[0], &lengths[0])
        return result

    def evaluate(self, Potential potential not None, derivatives=True, mixed=None):
        energies = np.zeros(self.n_structures)
        site_energies = np.zeros(self.n_atoms)
        forces = np.zeros((self.n_atoms, 3))
        virials = np.zeros((self.n_structures, 3, 3))
        cdef Outputs outputs
        outputs.energies = pointer(energies)
        outputs.site_energies = pointer(site_energies)
        outputs.forces = pointer(forces if derivatives else None)
        outputs.virials = pointer(virials if derivatives else None)
        cdef Precision precision = precision_of(potential.is_mixed if mixed is None else mixed)
        with nogil:
            self.structures.get().evaluate(dereference(potential.potential), precision, outputs)
        if mixed is None and potential.is_mixed and has_overflowed(energies, virials):
            return self.evaluate(potential, derivatives, False)
        return energies, forces, virials, site_energies

    def site_virials(self, Potential potential not None):
        result = np.zeros((self.n_atoms, 3, 3))
        cdef Outputs outputs
        outputs.site_virials = pointer(result)
        with nogil:
            self.structures.get().evaluate(
                dereference(potential.potential), Precision.kDouble, outputs
            )
        return result

    def input_derivatives(self, Potential potential not None):
        result = np.zeros((self.n_atoms, self.structures.get().input_width()))
        cdef Outputs outputs
        outputs.input_derivatives = pointer(result)
        with nogil:
            self.structures.get().evaluate(
                dereference(potential.potential), Precision.kDouble, outputs
            )
        return result

    def grades(self, Potential potential not None):
        result = np.zeros(self.n_atoms)
        cdef double* out = pointer(result)
        with nogil:
            self.structures.get().describe(dereference(potential.potential), out, NULL)
        return result

    def descriptors(self, Potential potential not None):
        result = np.zeros((self.n_atoms, potential.descriptor_size))
        cdef double* out = pointer(result)
        with nogil:
            self.structures.get().describe(dereference(potential.potential), NULL, out)
        return result

    def loss_gradient(
        self, Potential potential not None, energies, forces=None, virials=None, mixed=None
    ):
        cdef double[::1] by_energy = flat_doubles(energies, self.n_structures)
        cdef double[::1] by_force, by_virial
        cdef Seeds seeds
        seeds.energies = &by_energy[0]
        seeds.precision = precision_of(potential.is_mixed if mixed is None else mixed)
        if forces is not None:
            by_force = flat_doubles(forces, 3 * self.n_atoms)
            seeds.forces = &by_force[0]
        if virials is not None:
            by_virial = flat_doubles(virials, 9 * self.n_structures)
            seeds.virials = &by_virial[0]
        result = np.zeros(potential.n_parameters)
        cdef double* out = pointer(result)
        with nogil:
            loss_gradient(
                dereference(potential.potential), dereference(self.structures), seeds, out
            )
        if mixed is None and potential.is_mixed and has_overflowed(result):
            return self.loss_gradient(potential, energies, forces, virials, False)
        return result

    def jacobian(
        self, Potential potential not None, energies, forces, virials, float[:, :] out,
        coordinates=None,
    ):
        cdef int[::1] energy_rows = flat_ints(energies, self.n_structures)
        cdef int[::1] force_rows = flat_ints(forces, self.n_atoms)
        cdef int[::1] virial_rows = flat_ints(virials, self.n_structures)
        cdef int[::1] starts, parameters
        cdef float[::1] factors
        cdef Rows rows
        n_lines = potential.n_parameters
        if coordinates is not None:
            matrix = coordinates.tocsr()
            if matrix.shape[1] != n_lines:
                raise EtnError("the coordinates must have one column for each parameter")
            matrix.check_format()
            n_lines = matrix.shape[0]
            starts = flat_ints(matrix.indptr, n_lines + 1)
            parameters = flat_ints(matrix.indices, matrix.nnz)
            factors = flat(matrix.data, np.float32, matrix.nnz)
            rows.coordinates.count = n_lines
            rows.coordinates.starts = &starts[0]
            rows.coordinates.parameters = &parameters[0]
            rows.coordinates.factors = &factors[0]
        if out.shape[1] == 0:
            return
        if (
            out.shape[0] != n_lines
            or out.strides[0] < 0
            or (out.shape[1] > 1 and out.strides[1] != sizeof(float))
        ):
            raise EtnError("the Jacobian must have one contiguous line for each coordinate")
        rows.count = out.shape[1]
        rows.energies = &energy_rows[0]
        rows.forces = &force_rows[0]
        rows.virials = &virial_rows[0]
        with nogil:
            jacobian(
                dereference(potential.potential), dereference(self.structures), rows,
                &out[0, 0], out.strides[0] // sizeof(float),
            )


cdef class MovingStructure:
    cdef unique_ptr[CMovingStructure] structure
    cdef bint mixed

    def __cinit__(self, bint mixed=False):
        self.structure.reset(new CMovingStructure())
        self.mixed = mixed

    def __reduce__(self):
        return MovingStructure, (self.mixed,)

    @property
    def n_searches(self):
        return self.structure.get().n_searches()

    def evaluate(self, Potential potential not None, positions, species, cell, periodic, inputs=()):
        cdef int n = len(species)
        cdef double[::1] r = flat_doubles(positions, 3 * n)
        cdef double[::1] lattice = flat_doubles(cell, 9)
        cdef int[::1] kinds = flat_ints(species, n)
        cdef int[::1] flags = flat_ints(periodic, 3)
        width = potential.potential.get().model().inputs.width()
        cdef double[::1] rows = flat_doubles(inputs, n * width)
        cdef Frame frame
        frame.n = n
        frame.positions = &r[0]
        frame.species = &kinds[0]
        frame.cell = &lattice[0]
        frame.periodic = &flags[0]
        frame.inputs = &rows[0]
        forces, virial, site_energies = np.zeros((n, 3)), np.zeros((3, 3)), np.zeros(n)
        cdef double energy = 0.0
        cdef Outputs outputs
        outputs.energies = &energy
        outputs.forces = pointer(forces)
        outputs.virials = pointer(virial)
        outputs.site_energies = pointer(site_energies)
        cdef Precision precision = precision_of(self.mixed)
        cdef CPotential* chosen = potential.potential.get()
        cdef double* sums = outputs.virials
        with nogil:
            self.structure.get().evaluate(dereference(chosen), frame, outputs, precision)
            if self.mixed and not isfinite(energy + sums[0] + sums[4] + sums[8]):
                self.structure.get().evaluate(dereference(chosen), frame, outputs, Precision.kDouble)
        return energy, forces, virial, site_energies


cdef class Trials:
    cdef unique_ptr[CTrials] trials

    def __cinit__(self, Potential potential not None, Structures structures not None):
        self.trials.reset(
            new CTrials(dereference(potential.potential), dereference(structures.structures))
        )

    def attempt(self, vector[int] atoms, vector[int] species):
        if atoms.size() != species.size():
            raise EtnError("a trial needs one species for each of its atoms")
        return self.trials.get().attempt(atoms.size(), atoms.data(), species.data())

    def accept(self):
        self.trials.get().accept()

    def energy(self):
        return self.trials.get().energy()
