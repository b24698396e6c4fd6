"""HDF5, and so NetCDF-4, NeXus, Imaris and EMD. Only reading a source needs h5py."""

from mdcw_archive.sources.hdf5.reader import read
from mdcw_archive.sources.measurement import describe

__all__ = ["describe", "read"]
