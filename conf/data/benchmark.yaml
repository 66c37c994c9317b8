# A table of Izbicki and Rodrigues' benchmark. Replication r is split r of the first n rows of FOLDER/tables/NAME.csv.gz.
_target_: sbart_dist.data.benchmark_tables.BenchmarkTable
name: Kin8nm
n: 1000
folder: null # null: SBART_DATA, or else the nearest data/ or shared/data/ at or above the working directory
