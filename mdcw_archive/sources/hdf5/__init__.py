"""HDF5, and so NetCDF-4, NeXus, Imaris and EMD. Only reading a source needs h5py."""

from mdcw_archive.sources.hdf5.reader import read

__all__ = ["read"]
