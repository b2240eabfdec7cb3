"""What is on disk. Beside the packages stand safe writes (start at `staging`), DuckDB connections and Dask."""
