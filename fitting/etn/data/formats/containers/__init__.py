"""Binary files in HDF5 and LMDB, which need the optional packages h5py and lmdb."""
