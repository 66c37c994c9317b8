# Workers as SLURM jobs, submitted while there is work. See docs/clusters.md.
kind: slurm
workers: 20 # at most
cores: 1 # workers in each job
queue: null
account: null
memory: 2GiB # for each worker
walltime_minutes: 60 # of each job; longer chains carry on in the next one
retry_minutes: 30 # for which a refusal of unknown cause is tried again, while no job is in the queue
interface: null # such as ib0; null: that of the site's jobqueue.yaml, or the address of each machine's name
scheduler_interface: null # null: as the workers
scheduler_port: 0 # 0: any free port
tls: true
dashboard_port: 0 # on loopback; 0: any free port
folder: dask-jobs # for logs and keys; the compute nodes must see it
directives: [] # more options for the job's header
setup: [] # shell lines to run before the worker
# For the driver's own jobs, with --detach:
driver_walltime_minutes: null # null: as the workers
driver_memory: 2GiB
driver_directives: [] # after those of the workers, so that they can name another queue
