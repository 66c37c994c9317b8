# Workers as SLURM jobs of one core each, submitted while there is work. See docs/clusters.md.
kind: slurm
workers: 20 # at most
queue: null
account: null
memory: 2GiB # for each worker
walltime_minutes: 60 # of each job; longer chains carry on in the next one
interface: null # such as ib0; null: the address of this machine's name
tls: true
dashboard_port: 0 # on loopback; 0: any free port
folder: dask-jobs # for logs and keys; the compute nodes must see it
directives: [] # more options for the job's header
setup: [] # shell lines to run before the worker
