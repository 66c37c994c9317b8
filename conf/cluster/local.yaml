# Worker processes on this machine, on loopback only.
kind: local
workers: null # null: one for each core
memory: null # for each worker, such as 4GiB: a task that uses more fails. null: no limit
dashboard_port: 0 # of Dask's dashboard; 0: any free port
