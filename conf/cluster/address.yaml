# A scheduler that is already running. Start its workers with --nthreads 1.
kind: address
address: ??? # such as tcp://127.0.0.1:8786
timeout: 30 # seconds to wait for the scheduler
# For a tls:// address:
tls_ca_file: null
tls_cert: null
tls_key: null
