"""Workers on this machine or on Dask, their memory and their progress."""
