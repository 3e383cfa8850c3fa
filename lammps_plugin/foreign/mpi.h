// As much of MPI as LAMMPS's headers and compatibility.h need. With it `etn plugin` needs no header
// of the MPI that a LAMMPS was built with, which wheels and many installations lack. Each family of
// MPI libraries keeps these handles the same in all of its versions.
#pragma once

#if defined(ETN_MPI_NONE)

#define MPI_STUBS
using MPI_Comm = int;
using MPI_Datatype = int;
using MPI_Op = int;
using MPI_Request = int;

#elif defined(ETN_MPI_MPICH)

using MPI_Comm = int;
using MPI_Datatype = int;
using MPI_Op = int;
using MPI_Request = int;
constexpr MPI_Datatype MPI_CHAR = 0x4c000101;
constexpr MPI_Datatype MPI_INT = 0x4c000405;
constexpr MPI_Datatype MPI_DOUBLE = 0x4c00080b;
constexpr MPI_Op MPI_MAX = 0x58000001;
constexpr MPI_Op MPI_SUM = 0x58000003;

#elif defined(ETN_MPI_OPENMPI)

#define OPEN_MPI 1
using MPI_Comm = struct ompi_communicator_t*;
using MPI_Datatype = struct ompi_datatype_t*;
using MPI_Op = struct ompi_op_t*;
using MPI_Request = struct ompi_request_t*;
extern "C" {
extern ompi_datatype_t ompi_mpi_char, ompi_mpi_int, ompi_mpi_double;
extern ompi_op_t ompi_mpi_op_max, ompi_mpi_op_sum;
}
// As constants, these would keep the loader from opening in a LAMMPS with another MPI.
#define MPI_CHAR (&ompi_mpi_char)
#define MPI_INT (&ompi_mpi_int)
#define MPI_DOUBLE (&ompi_mpi_double)
#define MPI_MAX (&ompi_mpi_op_max)
#define MPI_SUM (&ompi_mpi_op_sum)

#else
#error "Define ETN_MPI_NONE, ETN_MPI_MPICH or ETN_MPI_OPENMPI"
#endif

#ifndef MPI_STUBS
extern "C" {
int MPI_Bcast(void* values, int count, MPI_Datatype type, int root, MPI_Comm world);
int MPI_Allreduce(const void* own, void* result, int count, MPI_Datatype type, MPI_Op operation,
                  MPI_Comm world);
}
#endif
